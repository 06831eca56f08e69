/* The atomic operations that a team of threads needs. All are sequentially consistent. */
#ifndef CSDRCORE_TEAM_H
#define CSDRCORE_TEAM_H

#include <stdint.h>

#ifdef _MSC_VER
#include <intrin.h>
#include <windows.h>
#define shared_add(place, value) _InterlockedExchangeAdd64((volatile int64_t *)(place), value)
#define shared_swap(place, value) _InterlockedExchange64((volatile int64_t *)(place), value)
#define shared_read(place) shared_add(place, 0)
#define give_way() SwitchToThread()
#else
#include <sched.h>
#define shared_add(place, value) __atomic_fetch_add(place, value, __ATOMIC_SEQ_CST)
#define shared_swap(place, value) __atomic_exchange_n(place, value, __ATOMIC_SEQ_CST)
#define shared_read(place) __atomic_load_n(place, __ATOMIC_SEQ_CST)
#define give_way() sched_yield()
#endif

#endif
