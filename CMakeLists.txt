cmake_minimum_required(VERSION 3.21)

# A Release build uses -O2 in place of CMake's -O3, unless the user's own flags choose a level. This
# has to come before project(), which would cache CMake's default.
get_property(release_help CACHE CMAKE_CXX_FLAGS_RELEASE PROPERTY HELPSTRING)
if(release_help MATCHES "^Flags used by" AND CMAKE_CXX_FLAGS_RELEASE STREQUAL "-O3 -DNDEBUG")
  unset(CMAKE_CXX_FLAGS_RELEASE CACHE) # An existing build directory has that default cached.
endif()
if(" $ENV{CXXFLAGS} ${CMAKE_CXX_FLAGS}" MATCHES " -O")
  set(CMAKE_CXX_FLAGS_RELEASE "-DNDEBUG" CACHE STRING "Compiler flags of a Release build")
else()
  set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG" CACHE STRING "Compiler flags of a Release build")
endif()

project(alphafs VERSION 1.0.0 LANGUAGES CXX)

option(ALPHAFS_TESTS "Build the tests" OFF)
option(ALPHAFS_BENCHMARKS "Build the benchmarks" OFF)
option(ALPHAFS_FUZZ "Build the libFuzzer targets, which needs Clang" OFF)
option(ALPHAFS_WERROR "Treat warnings as errors" OFF)
option(ALPHAFS_UNITY "Compile several sources of a library at a time, which is faster" ON)
set(ALPHAFS_SANITIZE "" CACHE STRING "Sanitizers, as -fsanitize takes them")

if(ALPHAFS_FUZZ)
  set(ALPHAFS_UNITY OFF) # The fuzzer replaces single objects of the libraries with its own.
endif()

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Release, Debug, RelWithDebInfo or None" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

# An empty CMAKE_CXX_COMPILER_LAUNCHER turns ccache off.
find_program(CCACHE ccache)
if(CCACHE AND NOT DEFINED CMAKE_CXX_COMPILER_LAUNCHER)
  set(CMAKE_CXX_COMPILER_LAUNCHER ${CMAKE_COMMAND} -E env CCACHE_BASEDIR=${PROJECT_SOURCE_DIR}
                                  ${CCACHE})
endif()

# docs/install.md says what calls for each of these versions.
function(alphafs_require_version name found minimum)
  if(found VERSION_LESS minimum)
    message(FATAL_ERROR "alphafs needs ${name} ${minimum} or later, but found ${found}")
  endif()
endfunction()

if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  alphafs_require_version(GCC ${CMAKE_CXX_COMPILER_VERSION} 11)
elseif(CMAKE_CXX_COMPILER_ID STREQUAL "Clang")
  alphafs_require_version(Clang ${CMAKE_CXX_COMPILER_VERSION} 13)
endif()

# libfuse passes times in struct stat, so alphafs cannot choose their width by itself.
if(CMAKE_SIZEOF_VOID_P EQUAL 4)
  include(CheckTypeSize)
  check_type_size(time_t TIME_T_BYTES LANGUAGE CXX)
  if(TIME_T_BYTES LESS 8)
    message(FATAL_ERROR "alphafs needs a system whose time_t has 64 bits, as Debian 13 for armhf")
  endif()
endif()

find_package(Threads REQUIRED)
find_package(CLI11 2.0 REQUIRED)
find_package(nlohmann_json 3.9 REQUIRED)
# Abseil's package accepts only its own exact version, and has none unless it is a release.
find_package(absl REQUIRED)
if(absl_VERSION)
  alphafs_require_version(Abseil ${absl_VERSION} 20220623)
endif()

find_package(PkgConfig REQUIRED)
pkg_check_modules(blkid REQUIRED IMPORTED_TARGET blkid>=2.24)
pkg_check_modules(fuse3 REQUIRED IMPORTED_TARGET fuse3>=3.14)
pkg_check_modules(liblz4 REQUIRED IMPORTED_TARGET liblz4>=1.7)
pkg_check_modules(libxxhash REQUIRED IMPORTED_TARGET libxxhash>=0.8)
pkg_check_modules(libzstd REQUIRED IMPORTED_TARGET libzstd>=1.4)
pkg_check_modules(mount REQUIRED IMPORTED_TARGET mount>=2.38)
pkg_check_modules(rocksdb REQUIRED IMPORTED_TARGET rocksdb>=7.8)
pkg_check_modules(zlib REQUIRED IMPORTED_TARGET zlib>=1.2)

# What all of the project's code is compiled with. A program gets it through its libraries.
add_library(alphafs_settings INTERFACE)
target_include_directories(alphafs_settings INTERFACE ${PROJECT_SOURCE_DIR})
target_compile_definitions(alphafs_settings INTERFACE _FILE_OFFSET_BITS=64)
target_compile_options(alphafs_settings INTERFACE
  -Wall -Wextra -Wno-missing-field-initializers
  # GCC 12 reports these two inside the standard library and Abseil.
  "$<$<CXX_COMPILER_ID:GNU>:-Wno-restrict;-Wno-maybe-uninitialized>"
  $<$<CXX_COMPILER_ID:Clang>:-Wthread-safety>
  $<$<BOOL:${ALPHAFS_WERROR}>:-Werror>
  # Keeps the checkout's path out of __FILE__, and so out of the program and of ccache's keys.
  -fmacro-prefix-map=${PROJECT_SOURCE_DIR}/=)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(arm|aarch64)")
  # GCC would note each type that its releases before 10 passed differently.
  target_compile_options(alphafs_settings INTERFACE -Wno-psabi)
endif()
if(ALPHAFS_SANITIZE)
  target_compile_options(alphafs_settings INTERFACE
    -fsanitize=${ALPHAFS_SANITIZE} -fno-sanitize-recover=all -O1 -g1 -fno-omit-frame-pointer)
  target_link_options(alphafs_settings INTERFACE -fsanitize=${ALPHAFS_SANITIZE})
endif()

# alphafs_library(NAME SOURCES file... LINKS target...) makes a static library.
function(alphafs_library name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LINKS")
  add_library(${name} STATIC ${arg_SOURCES})
  target_link_libraries(${name} PUBLIC alphafs_settings ${arg_LINKS})
  set_target_properties(${name} PROPERTIES
    UNITY_BUILD ${ALPHAFS_UNITY}
    UNITY_BUILD_BATCH_SIZE 12
    # Lets make compile a library without waiting for those that it links with.
    OPTIMIZE_DEPENDENCIES ON)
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
