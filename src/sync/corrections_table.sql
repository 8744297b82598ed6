-- Makes the table `corrections`, with the grants and the row-level security that `fixes` has. So a
-- box may read and add the corrections of exactly the vehicles that it may send.
DO $$
DECLARE
    granted record;
    policy record;
BEGIN
    IF to_regclass('corrections') IS NOT NULL THEN
        RETURN;
    END IF;
    CREATE TABLE corrections (
        vehicle text COLLATE "C",
        id text COLLATE "C",
        record text NOT NULL,
        PRIMARY KEY (vehicle, id)
    );

    FOR granted IN
        SELECT privilege_type,
            CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS role
        FROM pg_class, aclexplode(relacl)
        WHERE oid = 'fixes'::regclass AND privilege_type IN ('SELECT', 'INSERT')
    LOOP
        EXECUTE format('GRANT %s ON corrections TO %s', granted.privilege_type, granted.role);
    END LOOP;

    IF (SELECT relrowsecurity FROM pg_class WHERE oid = 'fixes'::regclass) THEN
        ALTER TABLE corrections ENABLE ROW LEVEL SECURITY;
    END IF;
    BEGIN
        FOR policy IN
            SELECT pg_policies.* FROM pg_policies, pg_class, pg_namespace
            WHERE pg_class.oid = 'fixes'::regclass AND pg_namespace.oid = relnamespace
                AND (schemaname, tablename) = (nspname, relname)
        LOOP
            EXECUTE format(
                'CREATE POLICY %I ON corrections AS %s FOR %s TO %s',
                policy.policyname, policy.permissive, policy.cmd,
                (SELECT string_agg(CASE role WHEN 'public' THEN role ELSE quote_ident(role) END, ', ')
                 FROM unnest(policy.roles::text[]) AS role))
                || coalesce(' USING (' || replace(policy.qual, 'fixes.', 'corrections.') || ')', '')
                || coalesce(
                    ' WITH CHECK (' || replace(policy.with_check, 'fixes.', 'corrections.') || ')', '');
        END LOOP;
    EXCEPTION WHEN undefined_column THEN
        -- A policy that goes by another column than the vehicle cannot be copied. Then none is, and
        -- the table is closed to the boxes until its owner writes one.
        NULL;
    END;
END $$;
