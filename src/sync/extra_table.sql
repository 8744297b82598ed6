-- Makes a table that is not a layer's, with the grants and the row-level security that `fixes` has.
-- So a box may use the rows of exactly the vehicles that it may send. This is a template for
-- `format!`, which `ExtraTable::create` fills in.
DO $$
DECLARE
    granted record;
    policy record;
BEGIN
    IF to_regclass('{table}') IS NOT NULL THEN
        RETURN;
    END IF;
    CREATE TABLE {table} ({columns});

    IF (SELECT relrowsecurity FROM pg_class WHERE oid = 'fixes'::regclass) THEN
        ALTER TABLE {table} ENABLE ROW LEVEL SECURITY;
    END IF;
    BEGIN
        FOR policy IN
            SELECT pg_policies.* FROM pg_policies, pg_class, pg_namespace
            WHERE pg_class.oid = 'fixes'::regclass AND pg_namespace.oid = relnamespace
                AND (schemaname, tablename) = (nspname, relname)
        LOOP
            EXECUTE format(
                'CREATE POLICY %I ON {table} AS %s FOR %s TO %s',
                policy.policyname, policy.permissive, policy.cmd,
                (SELECT string_agg(CASE role WHEN 'public' THEN role ELSE quote_ident(role) END, ', ')
                 FROM unnest(policy.roles::text[]) AS role))
                || coalesce(' USING (' || replace(policy.qual, 'fixes.', '{table}.') || ')', '')
                || coalesce(
                    ' WITH CHECK (' || replace(policy.with_check, 'fixes.', '{table}.') || ')', '');
        END LOOP;
    EXCEPTION WHEN undefined_column THEN
        -- A policy that goes by another column than the vehicle cannot be copied. Then none is, nor
        -- any grant, and the boxes work without the table until its owner opens it to them.
        RETURN;
    END;

    FOR granted IN
        SELECT privilege_type,
            CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS role
        FROM pg_class, aclexplode(relacl)
        WHERE oid = 'fixes'::regclass AND privilege_type = ANY({privileges})
    LOOP
        EXECUTE format('GRANT %s ON {table} TO %s', granted.privilege_type, granted.role);
    END LOOP;
END $$;
