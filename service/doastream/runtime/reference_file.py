"""A noise reference as it is downloaded and stored. See docs/reference/files.md."""

from doastream.dsp.background import MeasuredBackground, Reception
from doastream.errors import DoaError, InputError
from doastream.formats.archive import pack, unpack
from doastream.model.reference import checked_reference
from doastream.settings.basis import OF_REFERENCE, basis_of, mismatch
from doastream.settings.processing import Settings


def encode_reference(background: MeasuredBackground, settings: Settings) -> bytes:
    header = {"snapshots": int(background.snapshots), **background.reception._asdict()}
    return pack(header | {"basis": basis_of(settings, OF_REFERENCE)}, {"covariance": background.covariance})


def decode_reference(body: bytes, settings: Settings, file: str | None = None) -> MeasuredBackground:
    """Raises DoaError, also if it does not hold under these settings."""
    header, arrays = unpack(body)
    try:
        if reason := mismatch(dict(header["basis"]), settings, OF_REFERENCE):
            raise InputError(reason)
        M, covariance = settings.geometry.size, arrays["covariance"].astype(complex)
        if covariance.shape[bool(settings.band) :] != (M, M):
            raise ValueError(f"its covariance has the shape {covariance.shape}")
        checked_reference(covariance.reshape(-1, M, M).sum(axis=0), snapshots := int(header["snapshots"]), M)
        channels, rate_hz, frequency_hz = (header[name] for name in Reception._fields)
        reception = Reception(
            channels and int(channels), rate_hz and float(rate_hz), frequency_hz and float(frequency_hz)
        )
    except DoaError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"it is no noise reference ({error!r:.80}); download it again") from None
    return MeasuredBackground(covariance, snapshots, reception, file)
