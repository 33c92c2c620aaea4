"""One estimate from those of several signals."""

from collections.abc import Sequence

from doastream.runtime.messages import Beam, Estimate, SignalEstimate


def merged(whole: Estimate, signals: Sequence[SignalEstimate]) -> tuple[Estimate, Beam]:
    """The sources of all `signals`, strongest first. Single fields are from the strongest one's signal.

    `whole` gives what belongs to the band: the method, the notes and the radio spectrum.
    """
    placed = [
        (signal.id, n, source) for signal in signals for n, source in enumerate(signal.estimate.sources)
    ]
    placed.sort(key=lambda each: -each[2]["power_db"])
    index = {(number, n): k for k, (number, n, _) in enumerate(placed)}
    sources = [
        source if source["echo_of"] is None else source | {"echo_of": index[number, source["echo_of"]]}
        for number, _, source in placed
    ]
    if not signals:
        empty = Estimate(whole.method, 0, whole.solve_ms, [], None, whole.notes, b"", b"", radio=whole.radio)
        return empty._replace(pose=whole.pose), Beam()
    lead = next((signal for signal in signals if placed and signal.id == placed[0][0]), signals[0])
    pose = lead.estimate.pose
    if pose and pose.heading_std_deg:  # a reader of this one figure must not overrate any bearing
        stds = (signal.estimate.pose and signal.estimate.pose.heading_std_deg for signal in signals)
        pose = pose._replace(heading_std_deg=max(filter(None, stds)))
    estimate = lead.estimate._replace(
        solve_ms=whole.solve_ms,
        sources=sources,
        notes=whole.notes,
        correlation=lead.estimate.correlation if len(lead.estimate.sources) == len(sources) else None,
        signals=tuple(signals),
        radio=whole.radio,
        pose=pose,
        tuned_hz=None,
    )
    return estimate, lead.beam
