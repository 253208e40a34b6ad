// One year of the ocean model as one fused loop that the compiler vectorises: fused INPUT OUTPUT
//
// It is the limit for the engine's step on a CPU, so it is written for speed. It takes the engine's own steps, with
// the same random draws, in single precision. It has one predator and a regular grid, and keeps no daily summaries or
// maps. workload.py writes its input, reads its output, and has gcc confirm that each `omp simd` loop is vectorised.

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define INLINE static inline __attribute__((always_inline))

enum { TURN_BITS = 12, TURNS = 1 << TURN_BITS, EARLY_DAYS = 90 };
// So many fish at a time take all of a day's steps, and stay in the first cache meanwhile.
enum { TILE = 512 };
// A cell's word has a bit for each of the nine cells around that is sea, and above those its best neighbour.
enum { BEST_SHIFT = 9 };

// These two are laid out as the input is.
static struct {
    int32_t nx, ny, days, steps_per_day, entry_days, per_day;
} counts;
typedef struct {
    float half_saturation, assimilation, maintenance, kappa, growth_yield, starvation_yield, dry_density;
    float arrhenius_k, reference_k, shape, speed, turn_sd, turn_limit, gape_mean, gape_sd, escape_mm;
    float entry_x, entry_y, entry_mm, dy_m;
} Numbers;
static Numbers numbers;

static float half_turn_tangent[TURNS];
// What a fish looks up in its cell, side by side so that one load brings it all. The survey makes it each day.
typedef struct {
    float warmth, level, density, word;
} __attribute__((aligned(16))) Surveyed;
static Surveyed *surveyed;
static int32_t *open_water;
static float *column_m, *density;

typedef struct {
    int32_t cell[TILE], entry_day[TILE];
    uint32_t key[TILE];
    float row_offset[TILE], column_offset[TILE], structure[TILE], length[TILE], size_only[TILE], with_map[TILE];
    float length_day90[TILE], escape_day[TILE];
} __attribute__((aligned(64))) Tile;

typedef struct {
    int32_t cell;
    float row_offset, column_offset;
} Place;

INLINE float least(float a, float b) { return a < b ? a : b; }
INLINE float greatest(float a, float b) { return a > b ? a : b; }

// The C library's exp and erfc take one number at a time. These two are good to the rounding of a float.
INLINE float exponential(float x) {
    float twos = rintf(x * 1.44269504f), r = x - twos * 0.693147181f;
    float series = 1 + r * (1 + r * (1.f / 2 + r * (1.f / 6 + r * (1.f / 24 + r * (1.f / 120 + r * (1.f / 720))))));
    union { int32_t bits; float value; } power = {((int32_t)twos + 127) << 23};
    return series * power.value;
}

// Abramowitz and Stegun, formula 7.1.28.
INLINE float complementary_erf(float x) {
    float a = least(fabsf(x), 6);
    float high = 0.0001520143f + a * (0.0002765672f + a * 0.0000430638f);
    float tail = 1 + a * (0.0705230784f + a * (0.0422820123f + a * (0.0092705272f + a * high)));
    tail *= tail, tail *= tail, tail *= tail, tail *= tail;
    tail = 1 / tail;
    return x < 0 ? 2 - tail : tail;
}

// As ibm/draws.py has it.
INLINE uint32_t mix(uint32_t bits) {
    bits = (bits ^ bits >> 16) * 0x85EBCA6Bu;
    bits = (bits ^ bits >> 13) * 0xC2B2AE35u;
    return bits ^ bits >> 16;
}

INLINE int32_t is_open(int32_t around, int32_t rows, int32_t columns) { return around >> (3 * rows + columns + 4) & 1; }

// Moves by at most one row and one column, and says whether the way was clear of land, as ibm/coast.py does.
INLINE int32_t leg(Place *place, int32_t around, float rows, float columns, int32_t nx) {
    float row = place->row_offset + rows, column = place->column_offset + columns;
    int32_t row_step = (row > 0.5f) - (row < -0.5f), column_step = (column > 0.5f) - (column < -0.5f);
    float row_edge_at = (0.5f - row_step * place->row_offset) * fabsf(columns);
    float column_edge_at = (0.5f - column_step * place->column_offset) * fabsf(rows);
    int32_t by_row = is_open(around, row_step, 0) & (row_edge_at <= column_edge_at + 1e-6f);
    int32_t by_column = is_open(around, 0, column_step) & (column_edge_at <= row_edge_at + 1e-6f);
    *place = (Place){place->cell + row_step * nx + column_step, row - row_step, column - column_step};
    return is_open(around, row_step, column_step) & (((row_step & column_step & 1) ^ 1) | by_row | by_column);
}

// Makes a move of more than one leg. Few are so long.
static void move_far(Tile *fish, int i, float rows, float columns) {
    Place place = {fish->cell[i], fish->row_offset[i], fish->column_offset[i]};
    float leg_share = 1 / greatest(fabsf(rows), fabsf(columns));
    for (float left = 1; left > 0; left -= leg_share) {
        float share = least(left, leg_share);
        if (!leg(&place, open_water[place.cell], share * rows, share * columns, counts.nx)) return;
    }
    fish->cell[i] = place.cell, fish->row_offset[i] = place.row_offset, fish->column_offset[i] = place.column_offset;
}

// Works out each cell's temperature factor, feeding level and best neighbour. `prey` has a row to spare at each end.
static void survey(const float *temperature, const float *prey) {
    const Numbers n = numbers;
    const int32_t nx = counts.nx, cells = nx * counts.ny;
#pragma omp simd
    for (int32_t cell = 0; cell < cells; cell++) {
        float warmer_k = temperature[cell] + (273.15f - n.reference_k), richest = prey[cell];
        float warmth = exponential(n.arrhenius_k * warmer_k / (n.reference_k * (temperature[cell] + 273.15f)));
        float level = richest / (richest + n.half_saturation);
        int32_t around = open_water[cell], best = 5;
#define CONSIDER(rows, columns)                                                                                    \
    {                                                                                                              \
        float there = prey[cell + (rows) * nx + (columns)];                                                        \
        int32_t has_way = is_open(around, rows, 0) | is_open(around, 0, columns);                                  \
        there = is_open(around, rows, columns) & has_way ? there : -1;                                             \
        best = there > richest ? 4 * (rows + 1) + columns + 1 : best;                                              \
        richest = greatest(there, richest);                                                                        \
    }
        CONSIDER(-1, -1) CONSIDER(-1, 0) CONSIDER(-1, 1) CONSIDER(0, -1)
        CONSIDER(0, 1) CONSIDER(1, -1) CONSIDER(1, 0) CONSIDER(1, 1)
        surveyed[cell].warmth = warmth, surveyed[cell].level = level, surveyed[cell].density = density[cell];
        surveyed[cell].word = around | best << BEST_SHIFT;
    }
}

// Each of a tile's first `count` fish grows, is hunted, and swims.
static void step(Tile *restrict fish, int count, int32_t day, int32_t step_of_day) {
    const Numbers n = numbers;
    const int32_t nx = counts.nx, steps_per_day = counts.steps_per_day;
    const float days = 1.f / steps_per_day, per_flux = days / (3 * n.dry_density), per_burnt = 1 / n.starvation_yield;
    const float mm_per_cm = 10 / n.shape, per_mm = 1 / (sqrtf(2) * n.gape_sd), per_dy_m = 1 / n.dy_m;
    const float per_erfc = days / complementary_erf(-n.gape_mean * per_mm), reach_m_per_mm = n.speed * days * 86.4f;
    Surveyed here[TILE];
    int32_t turns[TILE];
    float tangents[TILE], columns_m[TILE];
    float far_rows[TILE], far_columns[TILE];
    uint8_t is_far[TILE + 8];

#pragma omp simd
    for (int i = 0; i < count; i++) {
        uint32_t steps_since_entry = (day - fish->entry_day[i]) * steps_per_day + step_of_day;
        turns[i] = mix(fish->key[i] ^ mix(steps_since_entry * 256)) >> (32 - TURN_BITS);
    }
    // The look-ups go a fish at a time, which beats the processor's gather instructions.
    for (int i = 0; i < count; i++) {
        here[i] = surveyed[fish->cell[i]];
        columns_m[i] = column_m[fish->cell[i]], tangents[i] = half_turn_tangent[turns[i]];
    }
#pragma omp simd
    for (int i = 0; i < count; i++) {
        int32_t cell = fish->cell[i], around = here[i].word;
        float row_offset = fish->row_offset[i], column_offset = fish->column_offset[i];

        float gain = here[i].level * n.assimilation, cost = fish->structure[i] * n.maintenance;
        float flux = n.growth_yield * greatest(n.kappa * gain - cost, 0) - greatest(cost - gain, 0) * per_burnt;
        float structure = greatest(fish->structure[i] + here[i].warmth * flux * per_flux, 0);
        float before = fish->length[i], length = greatest(before, structure * mm_per_cm);
        float risk = per_erfc * complementary_erf(((before + length) / 2 - n.gape_mean) * per_mm);
        fish->structure[i] = structure, fish->length[i] = length;
        fish->size_only[i] += risk, fish->with_map[i] += risk * here[i].density;

        int32_t best = around >> BEST_SHIFT;
        float dx_m = columns_m[i], reach_m = before * reach_m_per_mm;
        float east = ((best & 3) - 1 - column_offset) * dx_m, north = ((best >> 2) - 1 - row_offset) * n.dy_m;
        float share = least(reach_m / sqrtf(east * east + north * north + 1e-12f), 1);
        float tangent = tangents[i], cosine = 1 - tangent * tangent, sine = 2 * tangent;
        float scale = share / ((1 + tangent * tangent) * dx_m);
        float columns = scale * (east * cosine - north * sine);
        float rows = scale * dx_m * per_dy_m * (east * sine + north * cosine);

        Place end = {cell, row_offset, column_offset};
        int32_t far = greatest(fabsf(rows), fabsf(columns)) > 1;
        int32_t moves = leg(&end, around, rows, columns, nx) & !far;
        fish->cell[i] = moves ? end.cell : cell;
        fish->row_offset[i] = moves ? end.row_offset : row_offset;
        fish->column_offset[i] = moves ? end.column_offset : column_offset;
        is_far[i] = far, far_rows[i] = rows, far_columns[i] = columns;
    }
    for (uint8_t *next = is_far; (next = memchr(next, 1, is_far + count - next)); next++)
        move_far(fish, next - is_far, far_rows[next - is_far], far_columns[next - is_far]);
}

static void note_dusk(Tile *restrict fish, int count, int32_t day) {
    const float escape_mm = numbers.escape_mm;
#pragma omp simd
    for (int i = 0; i < count; i++) {
        int32_t age = day + 1 - fish->entry_day[i];
        float length = fish->length[i], at_day90 = fish->length_day90[i], escape_day = fish->escape_day[i];
        fish->length_day90[i] = age == EARLY_DAYS ? length : at_day90;
        fish->escape_day[i] = (escape_day == 0) & (length >= escape_mm) ? age : escape_day;
    }
}

// Tabulates tan(turn / 2) for equally likely turns of a truncated normal distribution, by bisection.
static void tabulate_turns(void) {
    double scale = sqrt(2) * numbers.turn_sd;
    for (int k = 0; k < TURNS && scale > 0; k++) {
        double wanted = ((k + 0.5) / (TURNS / 2) - 1) * erf(numbers.turn_limit / scale);
        double low = -numbers.turn_limit, high = numbers.turn_limit;
        while (high - low > 1e-12) *(erf((low + high) / 2 / scale) < wanted ? &low : &high) = (low + high) / 2;
        half_turn_tangent[k] = tan(low / 2);
    }
}

// Gives zeroed memory that starts on a line of the cache.
static void *allocate(size_t bytes) {
    void *memory = aligned_alloc(64, (bytes + 63) / 64 * 64);
    if (!memory) fputs("There is too little memory.\n", stderr), exit(1);
    return memset(memory, 0, bytes);
}

static void *read_into(void *memory, size_t bytes, FILE *file) {
    if (fread(memory, 1, bytes, file) != bytes) fputs("The input is too short.\n", stderr), exit(1);
    return memory;
}

static void *read_words(size_t count, FILE *file) { return read_into(allocate(4 * count), 4 * count, file); }

int main(int argc, char **argv) {
    FILE *input = argc == 3 ? fopen(argv[1], "rb") : NULL, *output = input ? fopen(argv[2], "wb") : NULL;
    if (!output) return fputs("Give an input that can be read, and an output that can be written.\n", stderr), 1;
    read_into(&counts, sizeof counts, input), read_into(&numbers, sizeof numbers, input);
    const int nx = counts.nx, ny = counts.ny, fish_count = counts.entry_days * counts.per_day, spare = nx + 16;
    const size_t cells = (size_t)nx * ny, values = cells * counts.days;
    float *dx_m = read_words(ny, input);
    int32_t *ringed_sea = read_words((nx + 2) * (ny + 2), input);
    density = read_words(cells, input);
    float *temperature = read_words(values, input);
    float *prey = read_into((float *)allocate(4 * (values + 2 * spare)) + spare, 4 * values, input);
    uint32_t *keys = read_words(fish_count, input);

    open_water = allocate(4 * cells), column_m = allocate(4 * cells), surveyed = allocate(sizeof(Surveyed) * cells);
    for (size_t cell = 0; cell < cells; cell++) {
        column_m[cell] = dx_m[cell / nx];
        for (int bit = 0; bit < 9; bit++)
            open_water[cell] |= ringed_sea[(cell / nx + bit / 3) * (nx + 2) + cell % nx + bit % 3] << bit;
    }
    tabulate_turns();
    Tile *tiles = allocate(sizeof(Tile) * (fish_count / TILE + 1));
    const float row = rintf(numbers.entry_y), column = rintf(numbers.entry_x);  // they count from 1
    for (int number = 0; number < fish_count; number++) {
        Tile *fish = &tiles[number / TILE];
        int i = number % TILE;
        fish->cell[i] = (int)(row - 1) * nx + (int)(column - 1);
        fish->row_offset[i] = numbers.entry_y - row, fish->column_offset[i] = numbers.entry_x - column;
        fish->length[i] = numbers.entry_mm, fish->structure[i] = numbers.shape * numbers.entry_mm / 10;
        fish->key[i] = keys[number], fish->entry_day[i] = number / counts.per_day;
    }

    struct timespec started, ended;
    clock_gettime(CLOCK_MONOTONIC, &started);
    for (int day = 0; day < counts.days; day++) {
        survey(temperature + day * cells, prey + day * cells);
        int at_sea = day < counts.entry_days ? (day + 1) * counts.per_day : fish_count;
        for (int first = 0; first < at_sea; first += TILE) {
            int count = at_sea - first < TILE ? at_sea - first : TILE;
            for (int k = 0; k < counts.steps_per_day; k++) step(&tiles[first / TILE], count, day, k);
            note_dusk(&tiles[first / TILE], count, day);
        }
    }
    clock_gettime(CLOCK_MONOTONIC, &ended);

#define WRITE(outcome) \
    for (int k = 0; k < fish_count; k++) fwrite(&tiles[k / TILE].outcome[k % TILE], sizeof(float), 1, output);
    WRITE(length_day90) WRITE(length) WRITE(escape_day) WRITE(size_only) WRITE(with_map)
    printf("%.9f\n", ended.tv_sec - started.tv_sec + 1e-9 * (ended.tv_nsec - started.tv_nsec));
    return fclose(output) != 0;
}
