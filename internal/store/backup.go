package store

import (
	"compress/gzip"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"io"
	"time"
)

const backupFormat = "kontor-backup/1"

// A backup is gzipped JSON lines: this header, then each table's rows as arrays.
// Times are fixed-width text, booleans 0 or 1, and bytes base64, whichever database they came from.
type backupHeader struct {
	Format     string    `json:"format"`
	Schema     int64     `json:"schema"`
	TakenAt    time.Time `json:"taken_at"`
	WrappedKey []byte    `json:"wrapped_key"`
	Tables     []*table  `json:"tables"`
}

// Progress is told the number of rows, and returns a function that is told of each few that are done.
type Progress func(total int) func(done int)

func (h *backupHeader) start(progress Progress) func(int) {
	total := 0
	for _, t := range h.Tables {
		total += int(t.Rows)
	}
	return progress(total)
}

// Backup writes one snapshot of the database, while a node may go on serving it.
func (r *Raw) Backup(ctx context.Context, out io.Writer, progress Progress) (err error) {
	header := backupHeader{Format: backupFormat, TakenAt: time.Now().UTC()}
	if header.Schema, _, err = r.Version(ctx); err != nil {
		return err
	} else if header.Schema == 0 {
		return errors.New("there is no Kontor database there")
	}
	tx, err := r.beginAcrossTenants(ctx, true)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	// Both are read within the snapshot, in case a node migrates or changes its secret meanwhile.
	if err := tx.QueryRowContext(ctx, `SELECT (SELECT max(version_id) FROM goose_db_version), (SELECT wrapped FROM data_keys WHERE name = 'root')`).
		Scan(&header.Schema, &header.WrappedKey); err != nil {
		return err
	}
	if header.Tables, err = r.tables(ctx, tx); err != nil {
		return err
	}
	zipped := gzip.NewWriter(out)
	encoder, advance := json.NewEncoder(zipped), header.start(progress)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(header); err != nil {
		return err
	}
	for _, t := range header.Tables {
		if err := t.dump(ctx, tx, encoder, advance); err != nil {
			return err
		}
	}
	return zipped.Close()
}

func (t *table) dump(ctx context.Context, tx *sql.Tx, encoder *json.Encoder, advance func(int)) error {
	rows, err := tx.QueryContext(ctx, `SELECT `+quoted(t.Columns...)+` FROM `+quoted(t.Name)) //nolint:gosec // The names are the database's own, quoted.
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }()
	values, targets := make([]any, len(t.Columns)), make([]any, len(t.Columns))
	for i := range values {
		targets[i] = &values[i]
	}
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		for i, value := range values {
			switch value := value.(type) {
			case time.Time:
				values[i] = TimeText(value)
			case bool:
				values[i] = map[bool]int{true: 1}[value]
			case []byte:
				values[i] = append([]byte{}, value...) // An empty value is not NULL.
			}
		}
		if err := encoder.Encode(values); err != nil {
			return err
		}
		advance(1)
	}
	return rows.Err()
}
