add_subdirectory(ceiling)
add_subdirectory(micro)
