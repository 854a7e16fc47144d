"""Marquardt's factor for sparse steps. Each value of it costs a factorization, so it is steered, not solved for."""

FIRST_DAMPING = 1e-3
MOST_DAMPING = 1e9
# Below this, an undamped step is tried. Each that fails lowers the bound, down to what the factorization can resolve.
FIRST_RELEASE, LAST_RELEASE = 2e-7, 2e-13


class Damping:
    """`factor` multiplies the squared lengths of the columns. It is 0 for as long as full steps serve."""

    def __init__(self) -> None:
        self.factor = 0.0
        self._resumed, self._release = FIRST_DAMPING, FIRST_RELEASE

    def tighten(self) -> bool:
        """After a step that failed. False if no shorter one is worth a try."""
        if not self.factor and self._resumed < FIRST_DAMPING:
            self._release = max(self._release / 100, LAST_RELEASE)
        self.factor = 10 * self.factor or self._resumed
        return self.factor <= MOST_DAMPING

    def loosen(self) -> None:
        """After a step that went as predicted."""
        self.factor /= 10
        if self.factor < self._release:
            self.release()

    def release(self) -> None:
        if self.factor:
            self.factor, self._resumed = 0.0, min(max(self.factor, LAST_RELEASE), FIRST_DAMPING)
