add_subdirectory(base)
add_subdirectory(check)
add_subdirectory(device)
add_subdirectory(format)
add_subdirectory(map)
add_subdirectory(volume)

alphafs_library(alphafs_ftl alphafs_map)
