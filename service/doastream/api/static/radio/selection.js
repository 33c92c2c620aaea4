// The signal that the page follows. It is held by frequency, so it outlasts silences, new ids and restarts.

const TUNING_ERROR = 5e-6; // As in the service's filter.

/** Whether the service's filter on `hz` passes this signal, or this source's. */
export const covers = ({ frequency_hz: centre, bandwidth_hz: width }, hz) =>
  centre !== null && Math.abs(centre - hz) <= Math.max(width / 2, TUNING_ERROR * centre);

export const nearest = (signals, hz) =>
  signals.toSorted((a, b) => Math.abs(a.frequency_hz - hz) - Math.abs(b.frequency_hz - hz))[0];

/** A result or an entry of /history, cut down to `hz`. Its curves stay only if they are of that signal. */
export function narrowed(result, hz) {
  if (hz === null) return result;
  const all = result.sources;
  const kept = all.filter((source) => covers(source, hz));
  const sources = kept.map((source) =>
    source.echo_of === null ? source : { ...source, echo_of: kept.indexOf(all[source.echo_of]) },
  );
  if (kept.length && kept[0] === all[0]) return { ...result, sources };
  const blank = { angles_deg: [], power: [] };
  return { ...result, sources, beam_db: [], beam: blank, spectrum: blank };
}

export class Selection {
  /** What the service is asked for. Null means every signal. */
  hz = null;
  /** The signal as it was last heard. */
  signal = null;
  #changed;

  /** `changed(same)` hears of a new `hz`; `same` if it is still the same signal. */
  constructor(changed) {
    this.#changed = changed;
  }

  choose(signal, same = false) {
    if (!signal && !this.signal) return;
    [this.signal, this.hz] = [signal, signal && signal.frequency_hz];
    this.#changed(same);
  }

  /** Of a signal as it was last heard. */
  holds({ id, frequency_hz: hz }) {
    return id === this.signal?.id && hz === this.signal.frequency_hz;
  }

  toggle(signal) {
    this.choose(this.holds(signal) ? null : signal);
  }

  /** Goes with a signal that drifts. The id alone will not do: counting starts again after a retune. */
  follow(signals) {
    if (!this.signal) return;
    const here = signals.filter((signal) => covers(signal, this.hz));
    const { id, frequency_hz: lastHz, bandwidth_hz: width } = this.signal;
    const reach = 2 * Math.max(width, TUNING_ERROR * lastHz);
    const same = signals.find((each) => each.id === id && Math.abs(each.frequency_hz - lastHz) <= reach);
    if (same && !here.includes(same)) this.choose(same, true);
    else this.signal = same ?? nearest(here, this.hz) ?? this.signal;
  }
}
