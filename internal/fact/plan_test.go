package fact_test

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/kontor-node/kontor/internal/kontortest"
)

// shape is the statements of a request, and the indexes that they are meant to use. "a|b" allows either.
type shape struct {
	name, indexes string
	statements    []kontortest.Statement
}

var ourTables = regexp.MustCompile(`(FROM|UPDATE) (facts|conflicts|gardens|garden_members)\b|set_config`)

// traceShapes makes a request of each shape.
func traceShapes(n *kontortest.Node) (shapes []shape) {
	ada := agent(n.Operator, "agent:ada")
	trace := func(c *kontortest.Client, request string, body any, indexes string) *kontortest.Reply {
		method, path, _ := strings.Cut(request, " ")
		reply, statements := n.Trace(c, method, path, body)
		if reply.Status >= 300 {
			c.T.Fatalf("%s: %s", request, reply.Body)
		}
		statements = slices.DeleteFunc(statements, func(s kontortest.Statement) bool { return !ourTables.MatchString(s.Query) })
		shapes = append(shapes, shape{fmt.Sprint(request, " ", body), indexes, statements})
		return reply
	}
	const (
		write  = "facts_pkey facts_by_slot facts_expiring "
		read   = "garden_members_by_entity facts_by_slot "
		facts  = read + "conflicts_open "
		garden = "gardens_pkey gardens_by_slug garden_members_pkey|garden_members_by_entity "
	)
	trace(ada, "POST /v1/gardens", JSON{"slug": "plans", "name": "Plans", "scope": "public"}, "garden_members_pkey")
	first := trace(ada, "POST /v1/facts", says("e:1", "a"), write)
	trace(ada, "POST /v1/facts", says("e:1", "b"), write+"facts_by_cid")
	trace(ada, "POST /v1/facts", says("e:1", "a", inGarden), write+garden)
	trace(ada, "POST /v1/facts", says("e:2", "a", retraction), write+"conflicts_open")
	trace(ada, "POST /v1/facts/batch", JSON{"facts": []JSON{says("e:3", "a"), says("e:4", "a")}}, "facts_pkey facts_by_slot")
	trace(ada, "GET /v1/facts/"+first.Text("id"), nil, facts+"facts_by_id")
	trace(ada, "GET /v1/facts/"+first.Text("cid"), nil, facts+"facts_by_cid")
	for query, indexes := range map[string]string{
		"": "facts_pkey", "min_confidence=0.5&attested=true&include_expired=true&include_contradicted=true": "facts_pkey",
		"entity=e:1": "facts_by_entity", "entity=e:1&relation=r&source=s&scope=public": "facts_by_entity",
		"relation=r": "facts_by_relation", "relation=r&source=s&scope=public": "facts_by_relation",
		"source=s": "facts_by_source", "source=s&scope=public": "facts_by_source", "scope=public": "facts_by_scope",
		"after=2020-01-01": "facts_pkey facts_by_clock", "entity=e:1&after=2020-01-01": "facts_by_entity",
		"garden_id=plans&relation=r&scope=public": garden + "facts_by_garden", "garden_id=plans&entity=e:1": garden + "facts_by_entity",
	} {
		trace(ada, "GET /v1/facts?"+query, nil, facts+indexes)
		trace(ada, "GET /v1/facts?cursor=2500&"+query, nil, facts+indexes)
	}
	narrow := n.Operator.GlobalKey(JSON{"actions": []string{"read"}, "scope_mode": "object_type", "object_kind": "fact", "object_type": "fact:public"})
	trace(narrow, "GET /v1/facts", nil, facts+"facts_pkey")

	id := trace(ada, "GET /v1/conflicts", nil, read+"conflicts_pkey facts_pkey").Text("conflicts.0.conflict_id")
	trace(ada, "GET /v1/conflicts?status=unresolved&cursor=z", nil, read+"conflicts_unresolved facts_pkey")
	trace(ada, "POST /v1/conflicts/"+id+"/resolve", JSON{"winning_fact_id": first.Text("id")}, read+"conflicts_pkey facts_pkey facts_by_id")
	trace(ada, "GET /v1/conflicts?status=resolved", nil, read+"conflicts_resolved|conflicts_pkey facts_by_id")

	trace(ada, "GET /v1/gardens", nil, "gardens_pkey garden_members_by_entity")
	trace(ada, "GET /v1/gardens/plans", nil, garden)
	trace(ada, "POST /v1/gardens/plans/members", JSON{"entity_uri": "agent:bo", "role": "admin"}, garden)
	trace(ada, "DELETE /v1/gardens/plans/members/agent:bo", nil, garden)
	trace(ada, "DELETE /v1/gardens/plans", nil, garden)
	return shapes
}

func TestEveryQueryShapeUsesItsIndexes(t *testing.T) {
	kontortest.Bulky(t)
	kontortest.Each(t, func(t *testing.T, db kontortest.Database) {
		n := kontortest.Start(t, db)
		shapes := traceShapes(n)
		conn, err := n.SQL().Conn(t.Context())
		kontortest.Must(t, err)
		defer func() { _ = conn.Close() }()
		p := planner{t, conn}
		if db == kontortest.SQLite {
			// The node gathers no statistics there, so the rows make no difference.
			p.check("SQLite", shapes, p.sqlite)
			return
		}
		check := func(conditions string) {
			for _, mode := range []string{"force_custom_plan", "force_generic_plan"} {
				p.exec(`SET kontor.tenant = 'default'; SET plan_cache_mode = ` + mode)
				p.check(conditions+", "+mode, shapes, p.postgres)
			}
		}
		const analyze = `ANALYZE facts, conflicts, gardens, garden_members`
		// A connection keeps the plans that it made for new tables until they are first analysed.
		check("new tables")
		fill(t, n, 0, 1000)
		fill(t, n, 1000, 10_000)
		// Row-level security then makes the planner expect next to no rows, and sorting them all looks cheap.
		p.exec(`SET plan_cache_mode = auto`)
		p.check("tables never analysed", shapes[1:2], p.postgres)
		p.exec(analyze)
		fill(t, n, 10_000, 20_000)
		check("grown tables")
		p.exec(analyze)
		check("fresh statistics")
	})
}

type planner struct {
	t    *testing.T
	conn *sql.Conn
}

var (
	indexInPlan = regexp.MustCompile(`(?:USING (?:COVERING )?INDEX|Scan(?: Backward)? using|Index Scan on) (\w+)`)
	// Reading a whole index for its second column, the tenant, is no better than reading the table.
	tableScan = regexp.MustCompile(`Seq Scan|Sort Key: (facts\.)?seq DESC|SCAN (facts|r|conflicts|gardens|garden_members)\b|_by_(?:[^c]|ci).*\n *Index Cond: \(+tenant_id`)
)

func (p planner) check(conditions string, shapes []shape, explain func(kontortest.Statement) string) {
	for _, shape := range shapes {
		var plans string
		p.exec(`BEGIN`)
		for _, statement := range shape.statements {
			plans += explain(statement)
		}
		p.exec(`ROLLBACK`)
		var used []string
		for _, match := range indexInPlan.FindAllStringSubmatch(plans, -1) {
			used = append(used, match[1])
		}
		meant := strings.Fields(strings.ReplaceAll(shape.indexes, "|", " "))
		stray := slices.ContainsFunc(used, func(index string) bool { return !slices.Contains(meant, index) })
		unused := slices.ContainsFunc(strings.Fields(shape.indexes), func(either string) bool { return !regexp.MustCompile(either).MatchString(plans) })
		if stray || unused || tableScan.MatchString(plans) {
			p.t.Errorf("%s: %s: want only %s, got\n%s", conditions, shape.name, shape.indexes, plans)
		}
	}
}

func (p planner) exec(statement string) {
	_, err := p.conn.ExecContext(p.t.Context(), statement)
	kontortest.Must(p.t, err)
}

// lines returns the last column of a query's rows.
func (p planner) lines(query string, args ...any) (text string) {
	rows, err := p.conn.QueryContext(p.t.Context(), query, args...)
	kontortest.Must(p.t, err)
	defer func() { _ = rows.Close() }()
	columns, err := rows.Columns()
	kontortest.Must(p.t, err)
	for rows.Next() {
		var line string
		kontortest.Must(p.t, rows.Scan(slices.Repeat([]any{&line}, len(columns))...))
		text += line + "\n"
	}
	kontortest.Must(p.t, rows.Err())
	return text
}

// sqlite adapts a statement as the store does, and names primary keys as PostgreSQL does.
func (p planner) sqlite(s kontortest.Statement) string {
	for i, arg := range s.Args {
		if list, ok := arg.([]string); ok {
			encoded, err := json.Marshal(list)
			kontortest.Must(p.t, err)
			s.Args[i] = string(encoded)
		}
	}
	query := regexp.MustCompile(`= ANY\((\$\d+)\)`).ReplaceAllString(s.Query, `IN (SELECT value FROM json_each($1))`)
	plan := p.lines(`EXPLAIN QUERY PLAN `+strings.ReplaceAll(query, "$", "?"), s.Args...)
	return regexp.MustCompile(`sqlite_autoindex_(\w+)_1`).ReplaceAllString(plan, "${1}_pkey")
}

func (p planner) postgres(s kontortest.Statement) string {
	args := append([]any{pgx.QueryExecModeSimpleProtocol}, s.Args...)
	if strings.Contains(s.Query, "set_config") {
		p.lines(s.Query, args...)
		return ""
	}
	p.exec(`DEALLOCATE ALL; PREPARE planned AS ` + s.Query)
	places := make([]string, len(s.Args))
	for i := range places {
		places[i] = fmt.Sprint("$", i+1)
	}
	return p.lines(`EXPLAIN (COSTS OFF) EXECUTE planned (`+strings.Join(places, ", ")+`)`, args...)
}
