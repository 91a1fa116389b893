// Lets a pool of threads learn that one of them is about to wait, so that another can take over.
#pragma once

namespace alphafs {

class BlockingObserver {
 public:
  virtual void OnBlocking() = 0;

 protected:
  ~BlockingObserver() = default;
};

inline thread_local BlockingObserver* blocking_observer = nullptr;

// Called before device I/O and other long waits. It is a hint, and never needed for progress.
inline void AboutToBlock() {
  if (blocking_observer != nullptr) blocking_observer->OnBlocking();
}

}  // namespace alphafs
