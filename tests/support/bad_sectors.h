// Blocks of a simulated device that cannot be read. As on a disk, each is well again once it has
// been written. It takes the volume's hook for as long as it lives. Not thread-safe.
#pragma once

#include <cstdint>
#include <set>

#include "ftl/base/status.h"
#include "tests/support/sim_volume.h"

namespace alphafs::test {

class BadSectors {
 public:
  explicit BadSectors(SimVolume& volume) : volume_(volume) {
    volume.SetHook([this](const SimRequest& request) {
      const Extent it = request.extent;
      if (request.kind == SimRequest::kWrite) {
        blocks_.erase(blocks_.lower_bound(it.offset), blocks_.lower_bound(it.offset + it.bytes));
      }
      return request.kind == SimRequest::kRead && Touch(it) ? Error(EIO) : absl::OkStatus();
    });
  }
  BadSectors(const BadSectors&) = delete;
  BadSectors& operator=(const BadSectors&) = delete;
  ~BadSectors() { volume_.SetHook({}); }

  // Every block that has a byte of `extent` goes bad.
  void Add(Extent extent) {
    for (uint64_t block = RoundDown(extent.offset, kBlockSize);
         block < extent.offset + extent.bytes; block += kBlockSize) {
      blocks_.insert(block);
    }
  }
  bool Touch(Extent extent) const {
    return blocks_.lower_bound(RoundDown(extent.offset, kBlockSize)) !=
           blocks_.lower_bound(extent.offset + extent.bytes);
  }

 private:
  SimVolume& volume_;
  std::set<uint64_t> blocks_;
};

}  // namespace alphafs::test
