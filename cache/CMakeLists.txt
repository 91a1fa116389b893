
add_subdirectory(share)
add_subdirectory(policy)
