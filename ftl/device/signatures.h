// The magic numbers by which libblkid recognizes filesystems and partition tables. alphafs is not
// among them. Every `path` is that of a regular file or a block device.
#pragma once

#include <cstdint>
#include <string>

#include "absl/status/status.h"

namespace alphafs {

// What the first signature that lies before byte `end` stands for, such as "a partition table
// (gpt)". Empty if there is none, or if `path` cannot be read.
std::string DescribeSignature(const std::string& path, uint64_t end = UINT64_MAX);

absl::Status EraseSignatures(const std::string& path);

}  // namespace alphafs
