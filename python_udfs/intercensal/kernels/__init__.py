"""The numerical methods. They take arrays and return small frozen dataclasses, and know nothing of labels."""

import numpy as np

# glibc hands freed arrays back to the system, and faults their pages in again, until it has once freed a
# larger block. Freeing one here, untouched, spares the kernels' temporaries that cost.
np.empty(24 << 20, dtype=np.uint8)
