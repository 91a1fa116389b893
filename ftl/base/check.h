// Invariants. A broken one aborts in every build, since carrying on could write the mistake to
// disk. Bad bytes from disk and bad input are errors, never failed checks.
#pragma once

namespace alphafs {

[[noreturn]] void CheckFailed(const char* condition, const char* file, int line);

}  // namespace alphafs

#define ALPHAFS_CHECK(condition)                                                              \
  (__builtin_expect(!(condition), 0) ? ::alphafs::CheckFailed(#condition, __FILE__, __LINE__) \
                                     : void())
