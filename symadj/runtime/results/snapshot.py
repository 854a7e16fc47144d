"""Make sure that a result which is computed later sees the inputs of the call, although the caller may change them."""

import numpy as np

from symadj.runtime.data.binding import Binding
from symadj.runtime.descent.frame import compact
from symadj.runtime.errors import InputError
from symadj.runtime.linear.rows import Floats

MOST_COPIED_CELLS = 20_000
_WORDS = 509  # a prime, so that cells which change places seldom share a sum


class Snapshot:
    """Small inputs are copied, in the binding itself. Of large ones it keeps checksums."""

    def __init__(self, binding: Binding) -> None:
        self._large: list[Floats] = []
        self._sums: list[tuple[Floats, bytes]] = []
        for address, values in binding.values.items():
            own = compact(values)
            if own.size > MOST_COPIED_CELLS:
                self._large.append(own)
            else:
                binding.values[address] = own.copy() if own is values else np.broadcast_to(own.copy(), values.shape)

    def take_block(self, problems: slice) -> None:
        """It costs far less while those are in the cache."""
        self._sums.extend([(each[problems], _checksums(each[problems])) for each in self._large if len(each) > 1])

    def take_rest(self) -> None:
        """The blocks have been either all or none."""
        rest = [each for each in self._large if len(each) == 1 or not self._sums]
        self._sums += [(each, _checksums(each)) for each in rest]

    def check(self) -> None:
        if any(_checksums(values) != before for values, before in self._sums):
            raise InputError("the input arrays have changed since adjust(). Read results first, or pass copies.")


def _checksums(values: Floats) -> bytes:
    """Sums of halves of the cells, since in whole ones two changes of sign would cancel."""
    words = np.ravel(values, "K").view(np.uint32)
    whole = len(words) - len(words) % (2 * _WORDS)
    return np.add.reduce(words[:whole].reshape(-1, 2 * _WORDS), 0, np.uint32).tobytes() + words[whole:].tobytes()
