
add_subdirectory(share)
