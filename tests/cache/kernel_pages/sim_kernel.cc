#include "tests/cache/kernel_pages/sim_kernel.h"

#include <sys/mman.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cstdint>

#include "ftl/device/device.h"

namespace alphafs::test {
namespace {

std::atomic<size_t> simulated_page_size = 0;  // 0 leaves the real one in force.
std::atomic<size_t> taken_back = 0;

}  // namespace

SimKernel::SimKernel(size_t page_size) {
  simulated_page_size = page_size;
  taken_back = 0;
}

SimKernel::~SimKernel() { simulated_page_size = 0; }

size_t SimKernel::bytes_taken_back() { return taken_back; }

extern "C" {

long __real_sysconf(int name);
int __real_madvise(void* address, size_t bytes, int advice);

long __wrap_sysconf(int name) {
  if (name != _SC_PAGESIZE || simulated_page_size == 0) return __real_sysconf(name);
  return static_cast<long>(simulated_page_size);
}

int __wrap_madvise(void* address, size_t bytes, int advice) {
  const size_t page_size = __wrap_sysconf(_SC_PAGESIZE);
  if (reinterpret_cast<uintptr_t>(address) % page_size != 0) {
    errno = EINVAL;
    return -1;
  }
  bytes = RoundUp(bytes, page_size);
  if (advice == MADV_DONTNEED) taken_back += bytes;
  return __real_madvise(address, bytes, advice);
}

}  // extern "C"

}  // namespace alphafs::test
