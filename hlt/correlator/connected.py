"""A correlator from the values of operators on each slice, less its vacuum part."""

from dataclasses import replace
from typing import Any

import numpy as np

from hlt.correlator.derived import Series
from hlt.errors import HltError


def correlate_operators(sink: Series, source: Series, is_periodic: bool) -> Series:
    """Return ⟨δA(s + t)·δB(s)*⟩ on each configuration, averaged over the source's slice s.

    δO = O − ⟨O⟩. The mean of these rows does not depend on ⟨O⟩ to first order, so their scatter is
    the whole error. On a periodic lattice ⟨O⟩ is one number. Otherwise each slice has its own, and
    s runs as far as s + t stays in the file.
    """
    count = sink.rows.shape[1]
    if not np.array_equal(sink.places, source.places) or source.rows.shape[1] != count:
        raise HltError("The two operators of `connected` need the same configurations and slices.")
    length = count if is_periodic else 2 * count

    def transform(operator: Series) -> Any:
        vacuum = operator.average(operator.rows)
        vacuum = vacuum.mean(axis=0) if is_periodic else vacuum
        return np.fft.fft(operator.rows - vacuum, length, axis=1)

    sums = np.fft.ifft(transform(sink) * transform(source).conj(), axis=1)[:, :count]
    sources = np.full(count, count) if is_periodic else count - np.arange(count)
    is_complex = np.iscomplexobj(sink.rows) or np.iscomplexobj(source.rows)
    return replace(sink, rows=(sums if is_complex else sums.real) / sources[:, None, None])
