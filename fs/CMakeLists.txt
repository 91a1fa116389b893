add_subdirectory(core)
add_subdirectory(control)
add_subdirectory(fuse)
add_subdirectory(cli)
