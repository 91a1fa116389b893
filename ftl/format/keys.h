// The keys that the translation layer keeps for itself.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <string>

#include "ftl/format/coding.h"

namespace alphafs {

// A letter and then numbers. Keys sort by the letter, then by each number in turn.
inline std::string MakeKey(char letter, std::initializer_list<uint64_t> numbers = {}) {
  std::string key(1, letter);
  for (const uint64_t number : numbers) Encoder(key).Ordered(number);
  return key;
}

inline constexpr char kCheckpointKey = 'C';
inline constexpr char kFileKey = 'F';      // inode
inline constexpr char kLossKey = 'L';      // see ftl/check/salvage.h
inline constexpr char kChunkKey = 'M';     // inode, page index / 64
inline constexpr char kPatchKey = 'P';     // inode, page index
inline constexpr char kSegmentsKey = 'S';  // segment / 64

// The filesystem's key for an inode. The layer needs to know it only in order to charge for it.
inline constexpr char kInodeKey = 'i';  // inode

}  // namespace alphafs
