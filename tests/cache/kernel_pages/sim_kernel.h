// Makes the code under test see a kernel with pages of another size, for as long as the object
// lives. The linker sends its calls of sysconf and madvise here. Only one may exist at a time.
//
// As on Linux, madvise refuses an address within a page, and rounds a length up to whole pages.
#pragma once

#include <cstddef>

namespace alphafs::test {

class SimKernel {
 public:
  // `page_size` has to be a multiple of the real kernel's.
  explicit SimKernel(size_t page_size);
  ~SimKernel();
  SimKernel(const SimKernel&) = delete;
  SimKernel& operator=(const SimKernel&) = delete;

  // The sum of all that MADV_DONTNEED has taken back.
  static size_t bytes_taken_back();
};

}  // namespace alphafs::test
