alphafs_library(alphafs_cli
  SOURCES
    adopt.cc
    advise.cc
    auto_alpha.cc
    backup.cc
    check.cc
    child_process.cc
    command.cc
    command_line.cc
    daemon.cc
    final_flush.cc
    format.cc
    info.cc
    kernel_flags.cc
    label.cc
    mount.cc
    mount_overview.cc
    open_volume.cc
    probe.cc
    progress.cc
    release.cc
    remount.cc
    resize.cc
    set.cc
    sim.cc
    sim_arguments.cc
    stats.cc
    terminal_reporter.cc
    top.cc
    umount.cc
    upgrade.cc
  LINKS
    alphafs_adopt
    alphafs_upgrade
    alphafs_check
    alphafs_fuse
    alphafs_volume
    alphafs_sim)
target_link_libraries(alphafs_cli PRIVATE CLI11::CLI11 nlohmann_json::nlohmann_json)
# Together with the other sources, CLI11 would make the build's slowest and largest unit by far.
set_source_files_properties(command_line.cc PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_compile_definitions(alphafs_cli PRIVATE ALPHAFS_VERSION="${PROJECT_VERSION}")

add_executable(alphafs main.cc)
target_link_libraries(alphafs PRIVATE alphafs_cli)
