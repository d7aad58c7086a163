// An audible alarm. A browser plays it only after the user has touched the page.

const TUNES_HZ = { seizure: [880, 1175, 880, 1175], trouble: [520, 390, 290] };
const NOTE_S = 0.16;
const LEAST_APART_S = 5; // a seizure is many detections

export class Alarm {
  #audio = null;
  #soundedS = {};

  /** The button switches it, and it starts off. */
  constructor(button) {
    button.onclick = () => {
      this.#audio?.close();
      this.#audio = this.#audio ? null : new AudioContext();
      this.#soundedS = {};
      button.ariaPressed = String(Boolean(this.#audio));
      if (this.#audio) this.#play([660]); // so that the volume can be set
    };
  }

  sound(tune) {
    const nowS = this.#audio?.currentTime;
    if (!this.#audio || nowS - this.#soundedS[tune] < LEAST_APART_S) return;
    this.#soundedS[tune] = nowS;
    this.#play(TUNES_HZ[tune]);
  }

  #play(notesHz) {
    const audio = this.#audio;
    notesHz.forEach((frequency, index) => {
      const startS = audio.currentTime + index * NOTE_S;
      const [tone, volume] = [new OscillatorNode(audio, { frequency }), new GainNode(audio)];
      volume.gain.setValueAtTime(0.4, startS).exponentialRampToValueAtTime(0.01, startS + NOTE_S);
      tone.connect(volume).connect(audio.destination);
      tone.start(startS);
      tone.stop(startS + NOTE_S);
    });
  }
}
