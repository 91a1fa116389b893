// Both halves of a simulated volume in one small file: a zstd frame that holds `data`, then the
// name and the contents of each file of map/, each with its length in front.
#pragma once

#include <memory>
#include <string>

#include "tests/support/sim_volume.h"

namespace alphafs::test {

void SaveArchive(SimVolume& volume, const std::string& path);
std::unique_ptr<SimVolume> LoadArchive(const std::string& path);

}  // namespace alphafs::test
