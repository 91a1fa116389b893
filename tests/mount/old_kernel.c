// Preloaded, takes from the kernel's first request the FUSE features that came after Linux 6.1.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <linux/fuse.h>
#include <unistd.h>

struct init {
  struct fuse_in_header header;
  struct fuse_init_in body;
};

ssize_t read(int fd, void* buffer, size_t bytes) {
  const ssize_t result = ((typeof(&read))dlsym(RTLD_NEXT, "read"))(fd, buffer, bytes);
  struct init* const init = buffer;
  if (result == sizeof *init && init->header.len == result && init->header.opcode == FUSE_INIT) {
    init->body.flags2 &= 3;
  }
  return result;
}
