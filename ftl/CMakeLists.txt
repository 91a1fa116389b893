add_subdirectory(base)
add_subdirectory(device)
add_subdirectory(format)
add_subdirectory(volume)
