// Preloaded, makes every filesystem pass for the one whose statfs magic is $HOST_MAGIC, and as slow
// to write as a card. Not every kernel that runs the tests has FAT or exFAT.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdlib.h>
#include <sys/uio.h>
#include <sys/vfs.h>
#include <unistd.h>

#define WITH_MAGIC(name, type)                                             \
  int name(int fd, struct type* host) {                                    \
    const int result = ((typeof(&name))dlsym(RTLD_NEXT, #name))(fd, host); \
    host->f_type = strtol(getenv("HOST_MAGIC"), NULL, 0);                  \
    return result;                                                         \
  }
WITH_MAGIC(fstatfs, statfs)
WITH_MAGIC(fstatfs64, statfs64)

#define SLOWLY(name, type)                                                     \
  ssize_t name(int fd, const struct iovec* parts, int count, type offset) {    \
    if (parts->iov_len >= 1 << 20) usleep(30000);                              \
    return ((typeof(&name))dlsym(RTLD_NEXT, #name))(fd, parts, count, offset); \
  }
SLOWLY(pwritev, off_t)
SLOWLY(pwritev64, off64_t)
