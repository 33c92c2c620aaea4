"""One row for each transmission or utterance. See docs/guide/events.md."""
