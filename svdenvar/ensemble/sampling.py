"""Second-order exact sampling of a first ensemble (Pham, 2001)."""

from collections.abc import Mapping

import numpy as np

from svdenvar.solvers.patch.lestkf import rotation


def sample_ensemble(trajectory: Mapping[str, np.ndarray], members: int, seed: int = 1) -> dict[str, np.ndarray]:
    """Members with exactly a trajectory's mean, and the covariance of its leading `members` - 1 patterns.

    Args:
        trajectory: Arrays by name, each with a leading axis of time, in any units. Fields weigh alike in the patterns.
        members: How many; from 2 up to the number of times.
        seed: The same seed gives the same members.

    Returns:
        The same fields in the same units, each with a leading axis of members.

    Examples:
        >>> import numpy as np
        >>> import svdenvar
        >>> members = svdenvar.sample_ensemble({"heat": np.array([[1.0], [2.0], [3.0]])}, members=2)["heat"]
        >>> print(members.mean().round(6), members.var(ddof=1).round(6))
        2.0 1.0
    """
    fields = {name: np.asarray(values, float) for name, values in trajectory.items()}
    if len(counts := {len(values) for values in fields.values()}) != 1 or not 2 <= members <= min(counts):
        raise ValueError(
            f"{members} members need that many times or more, 2 at least, in every field; there are {sorted(counts)}"
        )
    times, means = counts.pop(), {name: values.mean(axis=0) for name, values in fields.items()}
    anomalies = {name: (values - means[name]).reshape(times, -1) for name, values in fields.items()}
    if not all(np.isfinite(x).all() for x in anomalies.values()):
        raise ValueError("the trajectory holds NaN or infinite values")
    gram = sum(x @ x.T / (x.var() or 1) for x in anomalies.values())
    leading = np.linalg.eigh(gram)[1][:, :-members:-1]
    mixing = np.sqrt((members - 1) / (times - 1)) * rotation(members, np.random.default_rng(seed)) @ leading.T
    return {name: means[name] + (mixing @ x).reshape(members, *means[name].shape) for name, x in anomalies.items()}
