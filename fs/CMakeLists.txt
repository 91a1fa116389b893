add_subdirectory(control)
add_subdirectory(cli)
