/* The peer of the threshold benchmark: the search on an even grid, as one would write it in C.
 *
 * For each UE and capacity it finds the most true positives, and the pair that reaches them with
 * the fewest false positives and then the least cost. The lower threshold falls row by row. An event
 * joins the running row when that threshold drops below its lowest score so far.
 * Events must number under 2^14, and their summed costs under 2^32.
 */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { STEPS = 400, SIZE = STEPS + 1, COST_BITS = 32, COUNT_BITS = 14, INDEX_BITS = 9 };

/* A tally is one word: true positives, false positives, cost. */
#define FALSE_ALARM ((int64_t)1 << COST_BITS)
#define DETECTION (FALSE_ALARM << COUNT_BITS)

typedef struct { int64_t change; int32_t column, earlier; } Corner;

static void one_ue(const double *scores, const uint8_t *labels, const int64_t *stage_costs, int events,
                   int exits, Corner *corners, uint64_t *least, int32_t *most_tp, int32_t *pairs) {
  int latest[SIZE + 1], used = 0;
  int64_t row[SIZE + 1] = {0}, above[SIZE + 1] = {0};
  memset(latest, -1, sizeof latest);
  memset(least, -1, (events + 1) * sizeof *least);

  for (int event = 0; event < events; event++, scores += exits) {
    const int64_t offload = labels[event] ? DETECTION : FALSE_ALARM;
    int floor = scores[0] * STEPS, stop = floor + (scores[0] * STEPS > floor), start = floor + 1;
    row[0] += offload, above[stop] += offload;
    int64_t change = 0;
    row[start] -= offload;
    for (int exit = 1; exit <= exits; exit++) {
      int next_stop = stop, next_start = start;
      if (exit < exits) {
        const double place = scores[exit] * STEPS;
        floor = place;
        const int ceiling = floor + (place > floor);
        next_stop = ceiling < stop ? ceiling : stop;
        next_start = floor >= start ? floor + 1 : start;
        change += stage_costs[exit];
      }
      /* Exits that set no record share one corner. */
      const int64_t rise = next_start > start ? offload : 0;
      const int moved = (next_stop != stop) | (next_start != start) | (exit == exits);
      corners[used] = (Corner){change + rise, start, latest[stop]};
      latest[stop] = moved ? used : latest[stop];
      used += moved;
      change = moved ? -rise : change;
      stop = next_stop, start = next_start;
    }
  }

  int64_t first_exit[SIZE + 1], diagonal = 0, sum = 0;
  for (int high = 0; high < SIZE; high++) first_exit[high] = sum += row[high];
  memset(row, 0, sizeof row);
  for (int low = SIZE - 1; low >= 0; low--) {
    for (int i = latest[low + 1]; i >= 0; i = corners[i].earlier) row[corners[i].column] += corners[i].change;
    diagonal += above[low + 1];
    if (low && latest[low] < 0) continue; /* the next row is the same, and ties go to it */
    int64_t later = 0, tally = diagonal;
    for (int high = low; high < SIZE; high++) {
      const uint64_t key = (uint64_t)(tally & (DETECTION - 1)) << 2 * INDEX_BITS | low << INDEX_BITS | high;
      uint64_t *slot = least + (tally >> (COST_BITS + COUNT_BITS));
      if (key < *slot) *slot = key;
      later += row[high + 1];
      tally = later + first_exit[high + 1 < SIZE ? high + 1 : high];
    }
  }

  memset(most_tp, 0, (events + 1) * sizeof *most_tp);
  for (int tp = 0; tp <= events; tp++)
    if (least[tp] != UINT64_MAX) most_tp[tp + (least[tp] >> (2 * INDEX_BITS + COST_BITS))] = tp;
  for (int capacity = 0; capacity <= events; capacity++) {
    if (capacity && most_tp[capacity - 1] > most_tp[capacity]) most_tp[capacity] = most_tp[capacity - 1];
    pairs[capacity] = least[most_tp[capacity]] & ((1 << 2 * INDEX_BITS) - 1);
  }
}

void search(const double *scores, const uint8_t *labels, const int64_t *stage_costs, int ues, int events,
            int exits, int32_t *most_tp, int32_t *pairs) {
  Corner *corners = malloc(((size_t)events * exits + 1) * sizeof *corners);
  uint64_t *least = malloc((events + 1) * sizeof *least);
  for (size_t ue = 0; ue < (size_t)ues; ue++)
    one_ue(scores + ue * events * exits, labels + ue * events, stage_costs, events, exits, corners, least,
           most_tp + ue * (events + 1), pairs + ue * (events + 1));
  free(corners), free(least);
}
