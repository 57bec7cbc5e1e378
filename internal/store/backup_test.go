package store_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/kontor-node/kontor/internal/kontortest"
	"github.com/kontor-node/kontor/internal/store"
	"github.com/kontor-node/kontor/node"
)

func raw(t *testing.T, config node.Config) *store.Raw {
	opened, err := store.OpenRaw(store.Config{URL: config.DatabaseURL, Dir: config.DataDir})
	kontortest.Must(t, err)
	return opened
}

func quietly(int) func(int) { return func(int) {} }

func backUp(t *testing.T, config node.Config) []byte {
	var file bytes.Buffer
	from := raw(t, config)
	kontortest.Must(t, errors.Join(from.Backup(t.Context(), &file, quietly), from.Close()))
	return file.Bytes()
}

func restore(t *testing.T, config node.Config, file []byte) error {
	into := raw(t, config)
	return errors.Join(into.Restore(t.Context(), bytes.NewReader(file), func([]byte) error { return nil }, quietly), into.Close())
}

func unzip(t *testing.T, file []byte) string {
	reader, err := gzip.NewReader(bytes.NewReader(file))
	kontortest.Must(t, err)
	text, err := io.ReadAll(reader)
	kontortest.Must(t, err)
	return string(text)
}

func publicFact(entity string) kontortest.JSON {
	return kontortest.JSON{"entity": entity, "relation": "r:r", "source": "s:s", "scope": "public", "confidence": 1e-05, "value": kontortest.JSON{"type": "text", "v": "<é>\n\u2028"}}
}

func TestABackupRestoresToTheOtherKindOfDatabase(t *testing.T) {
	kontortest.Each(t, func(t *testing.T, db kontortest.Database) {
		n, peer := kontortest.Start(t, db), kontortest.Start(t, kontortest.SQLite)
		code := n.Operator.Post("/v1/federation/invitations", kontortest.JSON{}).Text("code")
		peer.Operator.Post("/v1/federation/join", kontortest.JSON{"code": code})
		arrives := func(entity string) {
			id := n.Operator.Post("/v1/facts", publicFact(entity)).Want(http.StatusCreated).Text("id")
			kontortest.Eventually(t, entity+" reaches the peer", func() bool { return peer.Operator.Get("/v1/facts/"+id).Status == http.StatusOK })
		}
		admin := n.Operator.Tenant("acme")
		login := kontortest.JSON{"username": "ada", "password": "correct-horse-1"}
		admin.Post("/v1/users", login).Want(http.StatusCreated)
		session := n.As(n.Public.Post("/auth/login", login).Text("token"))
		fact := admin.Post("/v1/facts", publicFact("e:kept")).Want(http.StatusCreated)
		head := admin.Get("/v1/admin/audit/verify").Text("head")
		arrives("e:before")

		_, err := n.SQL().ExecContext(t.Context(), `CREATE TABLE an_operators_report (n BIGINT)`)
		kontortest.Must(t, err)
		file := backUp(t, n.Config)
		arrives("e:lost-1")
		arrives("e:lost-2")
		n.Stop()
		empty := kontortest.Config(t, map[kontortest.Database]kontortest.Database{kontortest.SQLite: kontortest.Postgres, kontortest.Postgres: kontortest.SQLite}[db])
		kontortest.Must(t, restore(t, empty, file))
		rows := func(file []byte) []string {
			return slices.Sorted(slices.Values(strings.Split(unzip(t, file), "\n")[1:]))
		}
		if !slices.Equal(rows(backUp(t, empty)), rows(file)) {
			t.Fatal("the restored rows differ from the backup's")
		}

		n.Restart(func(c *node.Config) { c.DataDir, c.DatabaseURL = empty.DataDir, empty.DatabaseURL })
		session.Get("/v1/me").Want(http.StatusOK)
		admin.Get("/v1/facts/"+fact.Text("id")).WantField("", fact.Field(""))
		admin.Get("/v1/admin/audit/verify?head="+head).WantField("ok", true)
		n.Operator.Get("/v1/admin/audit?event_type=backup.restore").WantField("entries.#", 1)
		// It reuses a sequence number that the peer's cursor has passed.
		arrives("e:after")
	})
}

func TestARestoreIsAllOrNothing(t *testing.T) {
	kontortest.Each(t, func(t *testing.T, db kontortest.Database) {
		n := kontortest.Start(t, db)
		file, empty := backUp(t, n.Config), kontortest.Config(t, db)
		edited := func(from, to string) []byte {
			var out bytes.Buffer
			zipped := gzip.NewWriter(&out)
			_, err := io.WriteString(zipped, strings.Replace(unzip(t, file), from, to, 1))
			kontortest.Must(t, errors.Join(err, zipped.Close()))
			return out.Bytes()
		}
		wrongSum := slices.Clone(file)
		wrongSum[len(file)-6]++
		n.Stop()
		for _, test := range []struct {
			into  node.Config
			file  []byte
			cause string
		}{
			{empty, []byte("PGDMP"), "not a file that kontor backup wrote"}, {empty, edited(`"schema":`, `"schema":999`), "newer release"},
			{empty, edited(`"Default",1`, `"Default",true`), "damaged"}, {empty, edited(`"Default",1`, `7,1`), "damaged"},
			{empty, edited(`"format":"`, `"format":"other `), "not a file that kontor backup wrote"},
			{empty, file[:len(file)-100], "cut short"}, {empty, wrongSum, "damaged"}, {n.Config, file, "not empty"},
		} {
			if err := restore(t, test.into, test.file); err == nil || !strings.Contains(err.Error(), test.cause) {
				t.Errorf("got %v, want %q", err, test.cause)
			}
		}
		kontortest.Must(t, restore(t, empty, file))
	})
}
