/*
 * DPDK's rte_acl as a child process of the `classbench` benchmark.
 *
 * Standard input holds the numbers of rules and of packets, then each rule as five pairs of
 * inclusive bounds, then each packet as five values, all in decimal. The reply is a line with the
 * build time in nanoseconds, the bytes built, and how many classify methods this processor runs.
 *
 * Times are processor time. Requests follow, each answered by one line:
 *   time METHOD BATCH     nanoseconds for one pass over the packets, BATCH of them a call
 *   answers METHOD BATCH  each packet's winning rule, from 0, or -1
 */
#include <inttypes.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <rte_acl.h>
#include <rte_byteorder.h>
#include <rte_eal.h>
#include <rte_log.h>
#include <rte_malloc.h>

enum { PROTOCOL, SRC, DST, SRC_PORT, DST_PORT, FIELDS };

/* rte_acl wants one byte first, then groups of four. */
struct header {
	uint8_t protocol;
	rte_be32_t src, dst;
	rte_be16_t src_port, dst_port;
} __rte_packed;

RTE_ACL_RULE_DEF(rule, FIELDS);

#define FIELD(kind, member, field, group)                                                  \
	{                                                                                  \
		.type = RTE_ACL_FIELD_TYPE_##kind, .field_index = field,                   \
		.size = sizeof(((struct header *)0)->member), .input_index = group,        \
		.offset = offsetof(struct header, member),                                 \
	}

static const struct rte_acl_config config = {
	.num_categories = 1,
	.num_fields = FIELDS,
	.defs = {
		FIELD(BITMASK, protocol, PROTOCOL, 0),
		FIELD(MASK, src, SRC, 1),
		FIELD(MASK, dst, DST, 2),
		FIELD(RANGE, src_port, SRC_PORT, 3),
		FIELD(RANGE, dst_port, DST_PORT, 3),
	},
};

static void require(int holds, const char *failure)
{
	if (!holds) {
		fprintf(stderr, "rte_acl: %s\n", failure);
		exit(EXIT_FAILURE);
	}
}

static uint32_t read_number(void)
{
	uint32_t number;

	require(scanf("%" SCNu32, &number) == 1, "expected a number");
	return number;
}

static uint64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return now.tv_sec * UINT64_C(1000000000) + now.tv_nsec;
}

static size_t heap_bytes(void)
{
	struct rte_malloc_socket_stats stats;

	require(rte_malloc_get_socket_stats(rte_socket_id_by_idx(0), &stats) == 0, "no heap figures");
	return stats.heap_allocsz_bytes;
}

static void add_rule(struct rte_acl_ctx *acl, uint32_t line)
{
	struct rule rule = {
		.data = { .category_mask = 1, .priority = RTE_ACL_MAX_PRIORITY - line, .userdata = line + 1 },
	};

	for (int field = SRC; field <= DST; field++) {
		uint32_t low = read_number(), high = read_number();

		rule.field[field].value.u32 = low;
		rule.field[field].mask_range.u32 = 32 - __builtin_popcount(low ^ high);
	}
	for (int field = SRC_PORT; field <= DST_PORT; field++) {
		rule.field[field].value.u16 = read_number();
		rule.field[field].mask_range.u16 = read_number();
	}
	rule.field[PROTOCOL].value.u8 = read_number();
	rule.field[PROTOCOL].mask_range.u8 = ~(rule.field[PROTOCOL].value.u8 ^ read_number());
	require(rte_acl_add_rules(acl, (struct rte_acl_rule *)&rule, 1) == 0, "a rule was refused");
}

static void read_header(struct header *header)
{
	header->src = rte_cpu_to_be_32(read_number());
	header->dst = rte_cpu_to_be_32(read_number());
	header->src_port = rte_cpu_to_be_16(read_number());
	header->dst_port = rte_cpu_to_be_16(read_number());
	header->protocol = read_number();
}

int main(int argc, char **argv)
{
	require(rte_eal_init(argc, argv) >= 0, "the EAL did not start");

	uint32_t rules = read_number(), packets = read_number();
	struct rte_acl_ctx *acl = rte_acl_create(&(struct rte_acl_param){
		.name = "classbench",
		.socket_id = SOCKET_ID_ANY,
		.rule_size = RTE_ACL_RULE_SZ(FIELDS),
		.max_rule_num = rules,
	});
	struct header *headers = calloc(packets, sizeof(*headers));
	const uint8_t **pointers = calloc(packets, sizeof(*pointers));
	uint32_t *results = calloc(packets, sizeof(*results));

	require(acl && headers && pointers && results, "out of memory");
	for (uint32_t line = 0; line < rules; line++)
		add_rule(acl, line);
	for (uint32_t i = 0; i < packets; i++) {
		read_header(&headers[i]);
		pointers[i] = (const uint8_t *)&headers[i];
	}

	size_t bytes_before = heap_bytes();
	uint64_t start = now_ns();

	require(rte_acl_build(acl, &config) == 0, "the build failed");

	uint64_t build_ns = now_ns() - start;
	enum rte_acl_classify_alg methods[RTE_ACL_CLASSIFY_AVX512X32];
	unsigned method_count = 0, method, batch;
	char request[16];

	for (int alg = RTE_ACL_CLASSIFY_SCALAR; alg <= RTE_ACL_CLASSIFY_AVX512X32; alg++)
		if (rte_acl_set_ctx_classify(acl, alg) == 0)
			methods[method_count++] = alg;
	printf("%" PRIu64 " %zu %u\n", build_ns, heap_bytes() - bytes_before, method_count);
	fflush(stdout);

	while (scanf("%15s %u %u", request, &method, &batch) == 3) {
		require(method < method_count && batch > 0, "no such method or batch size");
		rte_acl_set_ctx_classify(acl, methods[method]);
		start = now_ns();
		for (uint32_t i = 0; i < packets; i += batch)
			rte_acl_classify(acl, pointers + i, results + i, RTE_MIN(batch, packets - i), 1);
		if (strcmp(request, "time") == 0)
			printf("%" PRIu64, now_ns() - start);
		else
			for (uint32_t i = 0; i < packets; i++)
				printf("%" PRId64 " ", (int64_t)results[i] - 1);
		printf("\n");
		fflush(stdout);
	}
	return EXIT_SUCCESS;
}
