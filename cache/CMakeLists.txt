
add_subdirectory(share)
add_subdirectory(policy)
add_subdirectory(sim)
