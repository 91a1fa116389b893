// Mistakes made on purpose, with which the power-cut tests show that they can fail. CMakeLists.txt
// plants them in copies of the translation layer's sources, which only sabotage_test is built from.
#pragma once

#include <cstdint>

namespace alphafs::test {

enum class Sabotage : uint8_t {
  kNone,
  kSkipFlush,
  kReuseSegmentsEarly,
  kMapAheadOfLog,
  kCheckpointWithoutPatches,
  kPatchStreamAcrossCheckpoint,
  kRootAheadOfTables,
  kRootNotFlushed,
  kOlderRootWins,
};

// The mistake that the translation layer makes. Change it only while no volume is open.
inline Sabotage active_sabotage = Sabotage::kNone;

}  // namespace alphafs::test
