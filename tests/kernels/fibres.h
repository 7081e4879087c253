// A block's threads as fibres, which take turns between barriers. Their order turns round at each barrier, so a
// missing one reads what is not yet written in one phase or the next.
#pragma once

#include <setjmp.h>
#include <ucontext.h>

#include <functional>
#include <memory>
#include <vector>

namespace emulation {

struct Index {
  unsigned x;
};
inline Index threadIdx;
// Called when every thread of the block has come to a barrier, or to its end.
inline void (*on_phase_end)() = [] {};

constexpr int kEnded = -1;
constexpr size_t kStackBytes = 64 << 10;

struct Fibre {
  jmp_buf resumed;
  int barrier = kEnded;
  std::unique_ptr<char[]> stack{new char[kStackBytes]};
};

inline std::vector<std::unique_ptr<Fibre>> fibres;
inline jmp_buf scheduler;
inline const std::function<void()>* block_body;
inline bool votes, last_vote;

// `_setjmp` switches with no system call, which `swapcontext` would make.
__attribute__((noinline)) inline bool barrier(int place, bool vote) {
  Fibre& own = *fibres[threadIdx.x];
  own.barrier = place;
  votes |= vote;
  if (!_setjmp(own.resumed)) _longjmp(scheduler, 1);
  return last_vote;
}

inline void fibre_main() {
  for (;;) {
    barrier(kEnded, false);
    (*block_body)();
  }
}

__attribute__((noinline)) inline void add_fibre() {
  threadIdx.x = fibres.size();
  fibres.push_back(std::make_unique<Fibre>());
  ucontext_t context;
  getcontext(&context);
  context.uc_stack = {fibres.back()->stack.get(), 0, kStackBytes};
  makecontext(&context, fibre_main, 0);
  if (!_setjmp(scheduler)) setcontext(&context);
}

__attribute__((noinline)) inline void resume(unsigned thread) {
  threadIdx.x = thread;
  if (!_setjmp(scheduler)) _longjmp(fibres[thread]->resumed, 1);
}

// False if its threads did not all meet at the same barriers.
inline bool run_block(int threads, const std::function<void()>& body) {
  while (int(fibres.size()) < threads) add_fibre();
  block_body = &body;
  for (bool backwards = false;; backwards = !backwards) {
    votes = false;
    for (int turn = 0; turn < threads; ++turn) resume(backwards ? threads - 1 - turn : turn);
    last_vote = votes;
    on_phase_end();
    for (int thread = 1; thread < threads; ++thread) {
      if (fibres[thread]->barrier == fibres[0]->barrier) continue;
      fibres.clear();
      return false;
    }
    if (fibres[0]->barrier == kEnded) return true;
  }
}

}  // namespace emulation
