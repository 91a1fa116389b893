add_subdirectory(ceiling)
