import time

__version__ = "0.6.0"
# Source that is newer than this may not be what is running.
IMPORTED_AT = time.time()
