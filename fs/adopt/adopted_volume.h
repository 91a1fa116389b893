// The volume of an adoption: an image file that the adoption makes, or a blank block device. Its
// label names the adoption, and nothing without that label is ever overwritten or removed.
//
// Only the holder of the Registry may call these.
#pragma once

#include <cstdint>

#include "absl/status/statusor.h"
#include "fs/adopt/record.h"
#include "fs/adopt/survey.h"

namespace alphafs::adopt {

bool IsOnDevice(const Record& record);

// Fails if making the volume would destroy anything.
absl::Status CheckVolumePlaceIsFree(const Record& record);
// The volume's size for what was surveyed. Fails if that does not fit the volume, or it its place.
absl::StatusOr<uint64_t> ChooseVolumeSize(const Record& record, const Survey& survey);
// journald sizes its files by their filesystem, and a volume is smaller than its host.
void WarnIfJournalsWillShrink(const Survey& survey, uint64_t size);

// These are durable. An interruption leaves nothing that RemoveVolume would not remove.
absl::Status MakeVolume(const Record& record, uint64_t size);
// Leaves a device blank. Waits for a daemon that is ending, and fails if the volume is in use.
absl::Status RemoveVolume(const Record& record);

// Fails unless the volume is there and is this adoption's.
absl::Status CheckVolumeIsPresent(const Record& record);

}  // namespace alphafs::adopt
