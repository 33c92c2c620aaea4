// Plays the service's WAV as it arrives. An audio element would first gather seconds of it.

import { stream } from "./api.js";

const HEADER_BYTES = 46;
const MARGIN_S = 0.08; // Kept in hand against the network's jitter.
const REVIEW_S = 2; // Longer than any feed's frames are apart.
const [PEAK, MOST_GAIN, RELEASE_S] = [0.5, 100, 5]; // A microphone's level is in its own units.

/** Resolves at the stream's end. Call it within a click, or the browser keeps quiet. */
export async function play(path, rateHz, signal) {
  // At the stream's own rate, the pieces join without seams.
  const context = new AudioContext({ sampleRate: Math.min(Math.max(rateHz, 8000), 192_000) });
  try {
    const reader = (await stream(path, signal)).getReader();
    let [bytes, speaker] = [new Uint8Array(), null];
    for (let part; !(part = await reader.read()).done; ) {
      const joined = new Uint8Array(bytes.length + part.value.length);
      joined.set(bytes);
      joined.set(part.value, bytes.length);
      bytes = joined;
      if (!speaker && bytes.length < HEADER_BYTES) continue;
      if (!speaker) [speaker, bytes] = [new Speaker(context, new DataView(bytes.buffer).getUint32(24, true)), bytes.slice(HEADER_BYTES)];
      const samples = new Float32Array(bytes.buffer, 0, bytes.length >> 2);
      bytes = bytes.slice(samples.byteLength);
      if (samples.length) speaker.add(samples);
    }
  } finally {
    context.close();
  }
}

class Speaker {
  #next = 0; // The sample of the context's clock at which the next piece starts.
  #leastS = Infinity;
  #reviewS = 0;
  #skip = 0;
  #peak = 0;

  constructor(context, rateHz) {
    Object.assign(this, { context, rateHz });
  }

  add(samples) {
    const { context, rateHz } = this;
    const nowS = context.currentTime;
    if (this.#next / rateHz <= nowS) [this.#next, this.#skip] = [Math.ceil((nowS + MARGIN_S) * rateHz), 0];
    // A hitch, or the two clocks' drift, leaves a delay that is never used. It is cut out.
    this.#leastS = Math.min(this.#leastS, this.#next / rateHz - nowS);
    if (nowS >= this.#reviewS) {
      if (this.#leastS > 2 * MARGIN_S) this.#skip = Math.round((this.#leastS - MARGIN_S) * rateHz);
      [this.#leastS, this.#reviewS] = [Infinity, nowS + REVIEW_S];
    }
    const kept = samples.subarray(this.#skip);
    this.#skip -= samples.length - kept.length;
    if (!kept.length) return;
    const released = this.#peak * Math.exp(-kept.length / rateHz / RELEASE_S);
    const before = this.#peak;
    this.#peak = kept.reduce((peak, value) => Math.max(peak, Math.abs(value)), Math.max(released, PEAK / MOST_GAIN));
    const fade = (i) => Math.min((i + 1) / Math.min(kept.length, 64), 1);
    const buffer = new AudioBuffer({ length: kept.length, sampleRate: rateHz });
    buffer.copyToChannel(kept.map((value, i) => (PEAK * value) / Math.max(before + (this.#peak - before) * fade(i), Math.abs(value))), 0);
    const source = new AudioBufferSourceNode(context, { buffer });
    source.connect(context.destination);
    source.start(this.#next / rateHz);
    this.#next += kept.length;
  }
}
