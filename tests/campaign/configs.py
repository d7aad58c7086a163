"""Random experiments on one animal, on either side of their limits."""

import math

import tomlkit

from stimloop import parse_config

ELECTRODE = 9
AREA_MM2 = 0.2


def random_limits(random):
    """Tight enough for a few seconds to reach them."""
    return {
        "charge_density_uc_cm2": int(random.choice([30, 30, 200])),
        "shannon_k": 1.5,
        "train_s": 0.6,
        "trains_per_episode": int(random.integers(2, 12)),
        "trains_per_hour": int(random.integers(3, 14)),
        "charge_per_day_mc": float(random.choice([0.004, 0.02, 20])),
        "duty_percent": 50,
        "sonication_min_per_hour": int(random.choice([2, 6, 60])) / 60,
    }


def random_config(random, limits):
    def pick(*choices):
        return choices[random.integers(len(choices))]

    mode = pick("closed-loop", "closed-loop", "closed-loop", "open-loop", "random", "sham")
    schedules = {"open-loop": {"every_s": 1.5, "start_after_s": 0.2}, "random": {"chance": 0.7}}
    output = pick("electrical", "electrical", "electrical", "ultrasound")
    tables = {
        "format": 1,
        "subject": {"id": "rat"},
        "recording": {
            "channels": pick([0], [0, 3], [0, 1, 2, 9]),
            "rate_hz": pick(500, 1000, 4000),
        },
        "detector": {"kind": "linelength", "channel": 0, "threshold_uv": 20, "window_s": 0.2}
        | {"more_than_windows": 0},
        "therapy": {"mode": mode, "output": output, "pause_after_s": 0.1} | schedules.get(mode, {}),
        "limits": limits,
    }
    if output == "ultrasound":
        tables["ultrasound"] = {
            "carrier_khz": 250,
            "pressure_peak_mpa": 0.1,
            "prf_hz": pick(20, 100, 500),
            "duty_percent": pick(10, 30, 50, 50, 55),
            "duration_s": pick(0.2, 0.5),
        }
        return parse_config(tomlkit.dumps(tables))

    phase_us = pick(100, 300, 1000, 2000)
    most_nc = min(10 * AREA_MM2 * limits["charge_density_uc_cm2"], math.sqrt(AREA_MM2 * 10**5.5))
    charge_nc = most_nc * pick(0.05, 0.5, 0.9, 0.98, 0.98, 0.98, 1.05)
    tables["electrode"] = {"area_mm2": AREA_MM2, "time_constant_ms": 0.2}
    tables["electrical"] = {
        "channel": ELECTRODE,
        "amplitude_ua": min(round(1000 * charge_nc / phase_us, 2), 1000),
        "phase_us": phase_us,
        "frequency_hz": pick(20, 50, 100, 125),
        "train_s": pick(0.1, 0.1, 0.3, 0.3, 0.6, 0.6, 0.7),
        **pick({}, {"return_channel": 10}),
        **pick(
            {},
            {"gap_us": 100},
            {"ramp_up_s": 0.05, "first_phase": "anodic"},
            {"waveform": "monophasic", "allow_unbalanced": True},
        ),
    }
    return parse_config(tomlkit.dumps(tables))
