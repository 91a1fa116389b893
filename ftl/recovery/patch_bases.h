// The last step of replay: it rebuilds the patched pages from their bases.
#pragma once

#include "ftl/device/device.h"
#include "ftl/state/state.h"

namespace alphafs {

// Only the finished map says where a base is, since the cleaner may have moved it after the patch.
// A page whose base is damaged or unreadable stays incomplete, and reads as EIO.
void CompletePatchedPages(Device& device, const Geometry& geometry, State& state);

}  // namespace alphafs
