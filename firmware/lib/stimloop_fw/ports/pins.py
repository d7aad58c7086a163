"""Which GPIO carries which signal. Outputs are active high, except `cs`."""

# The radio of a Pico W or Pico 2 W has GPIO 23, 24, 25 and 29. GPIO 0 and 1 stay free for a UART.
PICO = {
    "cs": 5,
    "sclk": 6,  # PIO needs it right after cs; these three are also SPI0's
    "mosi": 7,
    "miso": 4,
    "stim_enable": 2,
    "heartbeat": 3,  # a short pulse; the cut-off times 100 ms from its rising edge
    "chip_power": 8,
    "stop": 9,  # an input, pulled up and active low
    "sync": 10,
    "led": 11,
    "ultrasound_gate": 12,
    "battery": 26,  # an ADC input, at half the battery's voltage
}

# Clear of the strapping pins (0, 3, 45, 46), USB (19, 20), and flash and PSRAM (26 to 37).
ESP32_S3 = {
    "cs": 10,
    "sclk": 12,
    "mosi": 11,
    "miso": 13,
    "stim_enable": 4,
    "heartbeat": 5,
    "chip_power": 6,
    "stop": 7,
    "sync": 15,
    "led": 16,
    "ultrasound_gate": 17,
    "battery": 1,
}

# Under Blinka, by BCM number. It has no ADC. The outputs are among those pulled down at reset.
RASPBERRY_PI = {
    "cs": 5,
    "sclk": 11,
    "mosi": 10,
    "miso": 9,
    "stim_enable": 17,
    "heartbeat": 27,
    "chip_power": 22,
    "stop": 6,
    "sync": 23,
    "led": 24,
    "ultrasound_gate": 25,
}

BOARDS = {"Pico": PICO, "ESP32-S3": ESP32_S3, "Raspberry Pi": RASPBERRY_PI}
