cmake_minimum_required(VERSION 3.21)
project(alphafs VERSION 1.0.0 LANGUAGES CXX)

option(ALPHAFS_TESTS "Build the tests" OFF)
option(ALPHAFS_BENCHMARKS "Build the benchmarks" OFF)
option(ALPHAFS_FUZZ "Build the libFuzzer targets, which needs Clang" OFF)
option(ALPHAFS_WERROR "Treat warnings as errors" OFF)
option(ALPHAFS_UNITY "Compile several sources of a library at a time, which is faster" ON)
set(ALPHAFS_SANITIZE "" CACHE STRING "Sanitizers, as -fsanitize takes them")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

find_program(CCACHE ccache)
if(CCACHE AND NOT DEFINED CMAKE_CXX_COMPILER_LAUNCHER)
  set(CMAKE_CXX_COMPILER_LAUNCHER ${CMAKE_COMMAND} -E env CCACHE_BASEDIR=${PROJECT_SOURCE_DIR}
                                  ${CCACHE})
endif()

# GCC 12 reports -Wrestrict and -Wmaybe-uninitialized inside the standard library and Abseil.
add_compile_options(-Wall -Wextra -Wno-missing-field-initializers
                    "$<$<CXX_COMPILER_ID:GNU>:-Wno-restrict;-Wno-maybe-uninitialized>"
                    $<$<CXX_COMPILER_ID:Clang>:-Wthread-safety>
                    $<$<BOOL:${ALPHAFS_WERROR}>:-Werror>)
# Keeps the checkout's path out of __FILE__, and so out of the program and of ccache's keys.
add_compile_options(-fmacro-prefix-map=${PROJECT_SOURCE_DIR}/=)
add_compile_definitions(_FILE_OFFSET_BITS=64)
if(ALPHAFS_SANITIZE)
  add_compile_options(-fsanitize=${ALPHAFS_SANITIZE} -fno-sanitize-recover=all -O1 -g1
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${ALPHAFS_SANITIZE})
endif()
include_directories(${PROJECT_SOURCE_DIR})

find_package(Threads REQUIRED)
find_package(absl REQUIRED)
find_package(CLI11 REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(PkgConfig REQUIRED)
foreach(package blkid fuse3 liblz4 libxxhash libzstd rocksdb zlib)
  pkg_check_modules(${package} REQUIRED IMPORTED_TARGET ${package})
endforeach()

# alphafs_library(NAME SOURCES file... LINKS target...) makes a static library.
function(alphafs_library name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LINKS")
  add_library(${name} STATIC ${arg_SOURCES})
  target_link_libraries(${name} PUBLIC ${arg_LINKS})
  set_target_properties(${name} PROPERTIES UNITY_BUILD ${ALPHAFS_UNITY} UNITY_BUILD_BATCH_SIZE 12)
endfunction()

add_subdirectory(ftl)
add_subdirectory(cache)
add_subdirectory(fs)
add_subdirectory(packaging)
if(ALPHAFS_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(ALPHAFS_FUZZ)
  add_subdirectory(tests/fuzz/libfuzzer)
endif()
if(ALPHAFS_BENCHMARKS)
  add_subdirectory(bench)
endif()
