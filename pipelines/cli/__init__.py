"""The `tunnelef` command."""

import gc
import os
import sys
import warnings

from ...analysis.common.errors import InputError
from ...analysis.common.messages import Message, Phrase
from ...analysis.common.processes import allowed_workers, spare_cores
from .commands import app
from .streams import prepare_streams
from .terminal import fail, warn


def main() -> None:
    prepare_streams()
    # The libraries load many lasting objects, which need not be searched for cycles again and again.
    gc.set_threshold(1_000_000)
    # scipy has yet to load. Its threads only wait for each other over our small matrices, for long on a busy machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A thread that hashes or parses needs Python only for a moment between blocks, and should not wait long for it.
    sys.setswitchinterval(0.0005)
    allowed_workers.set(spare_cores())
    warnings.showwarning = warn
    try:
        app(prog_name="tunnelef")
    except InputError as error:
        fail(error)
    except OSError as error:
        cause = Message("system_error", "{reason}", reason=Phrase(error.strerror or str(error)))
        remedy = Message("check_path_permissions_disk", "Check the path, its permissions and the disk")
        fail(InputError(str(error.filename or "tunnelef"), cause, remedy))
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()
