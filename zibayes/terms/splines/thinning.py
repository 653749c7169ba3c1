"""Which of many points a thin plate basis is built on."""

import numpy as np


def sampled_as_in_r(count: int, size: int) -> np.ndarray:
    """R's set.seed(1); sample(count, size), from 0 and sorted, so that a basis equals mgcv's."""
    # R fills its Mersenne Twister from a congruential sequence, less the first 51 terms.
    words = [1]
    for _ in range(51 + 624):
        words.append((69069 * words[-1] + 1) % 2**32)
    twister = np.random.MT19937()
    key = np.array(words[-624:], dtype=np.uint32)
    twister.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": 624}}
    moved: dict[int, int] = {}
    chosen = []
    for left in range(count, count - size, -1):
        bits = (left - 1).bit_length()
        place = left
        while place >= left:
            place = 0
            for _ in range(bits // 16 + 1):
                place = place << 16 | int(twister.random_raw()) >> 16
            place %= 2**bits
        chosen.append(moved.get(place, place))
        moved[place] = moved.get(left - 1, left - 1)
    return np.sort(chosen)
