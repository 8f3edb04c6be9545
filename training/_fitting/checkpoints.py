"""Orbax checkpoints of the training state, one folder for each epoch.

They hold host arrays and no sharding, so they open on any number of devices. Only the writing
process calls these functions.
"""

import errno
import os
import shutil
from pathlib import Path

import orbax.checkpoint as ocp

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import atomic_folder
from fredi_jax.training._fitting.step import State
from fredi_jax.training._runs.record import CHECKPOINTS


def _checkpointer() -> ocp.Checkpointer:
    alone = ocp.options.MultiprocessingOptions(primary_host=0, active_processes={0})
    handler = ocp.StandardCheckpointHandler(multiprocessing_options=alone)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


def save(folder: Path, epoch: int, state: State) -> None:
    """Store the state after `epoch`, in place of one left by an interrupted attempt."""
    shutil.rmtree(folder / CHECKPOINTS / str(epoch), ignore_errors=True)
    with atomic_folder(folder / CHECKPOINTS) as draft, _checkpointer() as checkpointer:
        try:
            checkpointer.save(draft.resolve() / str(epoch), args=ocp.args.StandardSave(state))
        except ValueError as error:  # how TensorStore reports a write that the system refused
            known = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES)
            code = next((code for code in known if os.strerror(code) in str(error)), None)
            if code is None:
                raise
            raise OSError(code, os.strerror(code)) from error


def keep_only(folder: Path, epoch: int) -> None:
    """Remove every other checkpoint, and the drafts of a killed process."""
    for path in [*(folder / CHECKPOINTS).glob("*"), *folder.glob(".partial-*")]:
        if path.name != str(epoch):
            shutil.rmtree(path, ignore_errors=True)


def restore(folder: Path, epoch: int, like: State) -> State:
    """The state after `epoch`."""
    path = folder / CHECKPOINTS / str(epoch)
    try:
        with _checkpointer() as checkpointer:
            return checkpointer.restore(path.resolve(), args=ocp.args.StandardRestore(like))
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{path}: this checkpoint is missing or damaged, so the run cannot resume. To go on "
            f"from its kept weights, train with another --out and --weights {folder}."
        ) from error
