alphafs_library(alphafs_trial
  SOURCES harm.cc model.cc repeatable.cc root_trial.cc support.cc trial.cc workload.cc
  LINKS alphafs_check alphafs_test_support alphafs_upgrade)
# So that a seed decides these too; see repeatable.h.
target_link_options(alphafs_trial INTERFACE
  LINKER:--wrap=getentropy,--wrap=clock_gettime,--wrap=malloc_trim)

alphafs_test(crash_test
  SOURCES
    backup_test.cc
    bad_sector_test.cc
    damage_test.cc
    damaged_replay_test.cc
    discard_test.cc
    fault_test.cc
    full_volume_test.cc
    map_damage_test.cc
    map_space_test.cc
    parity_test.cc
    patch_test.cc
    power_cut_test.cc
    recovery_test.cc
    simulation_test.cc
    threads_test.cc
    upgrade_test.cc
  LINKS alphafs_trial)

add_subdirectory(sabotage)
