/* Match keys to rows. The rows of a table with no key are named "1", "2" and so on. */

static const char *const *keys_at(const Problem *p, size_t offset) {
    return *(const char *const *const *)(const void *)(p->input + offset);
}

static bool is_empty(const char *key) { return !key || !*key; }

static bool same_key(const char *a, const char *b) {
    while (*a && *a == *b) a++, b++;
    return *a == *b;
}

/* The row with this key, or NOWHERE. The search begins at `near`, since rows tend to name their neighbours. */
static size_t row_with_key(const Problem *p, int table, const char *key, size_t near) {
    const size_t rows = p->rows[table];
#if USES_SUMS_BY_KEY
    if (TABLES[table].only_key) return same_key(TABLES[table].only_key, key) ? 0 : NOWHERE;
    if (TABLES[table].of_groups) near = 0;
#endif
    if (TABLES[table].keys_at == NOWHERE) {
        size_t number = 0;
        for (; *key >= '0' && *key <= '9' && number <= rows; key++) number = 10 * number + (size_t)(*key - '0');
        return !*key && number >= 1 && number <= rows ? number - 1 : NOWHERE;
    }
    const char *const *keys = keys_at(p, TABLES[table].keys_at);
    for (size_t i = 0, row = near; i < rows; i++, row = row + 1 < rows ? row + 1 : 0)
        if (keys[row] && same_key(keys[row], key)) return row;
    return NOWHERE;
}

static Status check_keys(Problem *p, int table) {
    if (TABLES[table].keys_at == NOWHERE) return OK;
    const char *const *keys = keys_at(p, TABLES[table].keys_at);
#if USES_SUMS_BY_KEY
    if (keys && TABLES[table].of_groups) return OK;
#endif
    for (size_t row = 0; row < p->rows[table]; row++)
        if (!keys || is_empty(keys[row]) || row_with_key(p, table, keys[row], 0) != row)
            return fail(p, BAD_INPUT, TABLES[table].name, row);
    return OK;
}

static Status find_route(Problem *p, const Lookup *lookup, double *route) {
    const char *const *keys = lookup->keys_at == NOWHERE ? &lookup->key : keys_at(p, lookup->keys_at);
    size_t found = 0;
    if (!keys) return fail(p, BAD_INPUT, lookup->key, 0);
    for (size_t row = 0; row < p->rows[lookup->source]; row++) {
        const double from = lookup->via < 0 ? (double)row : p->routes[lookup->via][row];
        route[row] = -1;
        if (from < 0 || is_empty(keys[(size_t)from])) continue;
        found = row_with_key(p, lookup->table, keys[(size_t)from], found);
#if USES_SUMS_BY_KEY
        if (found == NOWHERE && lookup->loose) {
            found = 0;
            continue;
        }
#endif
        if (found == NOWHERE) return fail(p, BAD_INPUT, lookup->key, (size_t)from);
        route[row] = (double)found;
    }
    return OK;
}

static Status find_routes(Problem *p) {
    Status status = OK;
    for (int t = 1; t < TABLE_COUNT && !status; t++) status = check_keys(p, t);
    for (int l = 0; l < LOOKUP_COUNT && !status; l++) status = find_route(p, &LOOKUPS[l], p->routes[l]);
    return status;
}
