"""Those tests of other files that depend most on the mount's type, run again as fuseblk.

`--mount-type fuseblk` runs any test that way.
"""

# flake8: noqa: F401

import pytest

from host import require_root
from test_commands_remount import (remount, test_a_remount_changes_the_kernel_and_the_daemon_alike,
                                   test_set_tells_the_kernel_too)
from test_commands_umount import (test_a_failed_flush_is_reported_for_the_last_bind_mount,
                                  test_falling_back_to_read_only_keeps_the_other_flags,
                                  test_the_last_bind_mount_is_flushed_and_waited_for,
                                  test_the_stale_bind_mount_of_a_file_is_cleared, tree)
from test_full_volume import test_deleting_a_file_drops_its_held_pages
from test_kernel_pages import (test_a_daemon_that_is_killed_while_it_fetches_pages_ends,
                               test_pages_are_fetched_for_a_mount_that_only_another_namespace_has,
                               test_syncing_the_root_covers_pages_that_the_kernel_is_busy_with)
from test_lifecycle import (test_a_read_only_mount_changes_nothing,
                            test_a_signal_flushes_and_unmounts,
                            test_open_files_are_served_after_sigterm,
                            test_sigterm_detaches_bind_mounts_too,
                            test_sigterm_flushes_before_it_waits_for_open_files)
from test_unsynced import test_a_file_that_is_emptied_and_rewritten_is_not_left_empty


@pytest.fixture
def mount_type():
    require_root()
    return "fuseblk"
