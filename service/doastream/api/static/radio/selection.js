// The signal that the page follows. It is held by frequency, so it outlasts silences, new ids and restarts.

const TUNING_ERROR = 5e-6; // As in the service's filter.

/** Whether the service's filter on `hz` passes this signal, or this source's. A `width` picks one named channel. */
export function covers({ frequency_hz: centre, bandwidth_hz: own }, hz, width = null) {
  if (width) return Math.abs(centre - hz) + Math.abs(own - width) <= width / 100;
  return centre !== null && Math.abs(centre - hz) <= Math.max(own / 2, TUNING_ERROR * centre);
}

/** An id alone will not do: counting starts again after a retune or a restart. */
export const driftedFrom = (old, now) =>
  now.id === old.id &&
  Math.abs(now.frequency_hz - old.frequency_hz) <= 2 * Math.max(old.bandwidth_hz, TUNING_ERROR * old.frequency_hz);

export const nearest = (signals, hz) =>
  signals.toSorted((a, b) => Math.abs(a.frequency_hz - hz) - Math.abs(b.frequency_hz - hz))[0];

/** A result or an entry of /history, cut down to a selection. Its curves stay only if they are of that signal. */
export function narrowed(result, { hz, width }) {
  if (hz === null) return result;
  const all = result.sources;
  const kept = all.filter((source) => covers(source, hz, width));
  const sources = kept.map((source) =>
    source.echo_of === null ? source : { ...source, echo_of: kept.indexOf(all[source.echo_of]) },
  );
  if (kept.length && kept[0] === all[0]) return { ...result, sources };
  const blank = { angles_deg: [], power: [] };
  return { ...result, sources, beam_db: [], beam: blank, spectrum: blank };
}

export class Selection {
  /** What the service is asked for, as in `covers`. Null means every signal. */
  hz = null;
  width = null;
  /** Its entry in the band. */
  signal = null;
  #changed;

  /** `changed(same)` hears of a new `filter`; `same` if it is still the same signal. */
  constructor(changed) {
    this.#changed = changed;
    Object.assign(this, history.state); // The tab's own, which outlasts a reload.
  }

  get filter() {
    return this.hz === null ? "" : `frequency=${this.hz}${this.width ? `&width=${this.width}` : ""}`;
  }

  choose(signal, same = false) {
    if (!signal && !this.signal) return;
    const { frequency_hz: hz = null, bandwidth_hz, snr_db, width = null } = signal ?? {};
    Object.assign(this, { signal, hz, width });
    history.replaceState(signal && { hz, width, signal: { frequency_hz: hz, bandwidth_hz, snr_db } }, "");
    this.#changed(same);
  }

  toggle(signal) {
    this.choose(signal === this.signal ? null : signal);
  }

  /** Goes with a signal that drifts, or that becomes or ceases to be a named channel. */
  follow() {
    const { signal, hz, width } = this;
    if (signal && (signal.width !== width || !covers(signal, hz, width))) this.choose(signal, true);
  }
}
