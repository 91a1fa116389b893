# The toolchain for another of Debian's architectures. packaging/in-debian sets the variables.
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR $ENV{DEB_HOST_GNU_CPU})
set(CMAKE_CXX_COMPILER $ENV{DEB_HOST_GNU_TYPE}-g++)
set(PKG_CONFIG_EXECUTABLE $ENV{DEB_HOST_GNU_TYPE}-pkg-config CACHE FILEPATH "pkg-config")
set(CMAKE_CROSSCOMPILING_EMULATOR qemu-$ENV{DEB_HOST_GNU_CPU})
