/* The limit for encoding: add to cells whose random positions are ready-made, and do nothing else. */
#include <stddef.h>
#include <stdint.h>

void bare(double *cells, const uint32_t *positions, size_t count) {
    for (size_t i = 0; i < count; i++) cells[positions[i]] += 1;
}

/* Faster once the cells leave the cache. The benchmark takes the better of the two. */
void prefetching(double *cells, const uint32_t *positions, size_t count) {
    for (size_t i = 0; i < count; i++) {
        if (i + 64 < count) __builtin_prefetch(cells + positions[i + 64], 1);
        cells[positions[i]] += 1;
    }
}
