(* The lemma of the prefixes, and the bound for thresholds. *)

From Ssclass Require Export Outcomes.

(* The shortest prefix of l in which k tests show v. *)
Fixpoint prefix (v : bool) (x : outcome) (l : list nat) (k : nat) : list nat :=
  match l, k with
  | i :: rest, S _ => i :: prefix v x rest (k - Nat.b2n (eqb (get i x) v))
  | _, _ => []
  end.

Lemma prefix_none v x l : prefix v x l 0 = [].
Proof. now destruct l. Qed.

Lemma count_filter v x f l : (count v x (filter f l) <= count v x l)%nat.
Proof. induction l as [|i l]; simpl; [|destruct (f i)]; simpl; lia. Qed.

Lemma in_prefix v x f i l : forall k needed, In i (firstn k (filter f l)) ->
  (k + count v x l <= needed + count v x (filter f l))%nat -> In i (prefix v x l needed).
Proof.
  induction l as [|j l IH]; intros [|k] needed Hi Hk; try easy.
  pose proof (count_filter v x f (j :: l)). destruct needed as [|needed]; [lia|].
  assert (Nat.b2n (eqb (get j x) v) <= 1)%nat by (destruct (eqb _ _); auto).
  cbn [prefix filter] in *. destruct (f j).
  - destruct Hi as [<-|Hi]; [now left | right]. apply (IH k); auto. cbn [count] in Hk. lia.
  - right. apply (IH (S k)); auto. cbn [count] in Hk. lia.
Qed.

Lemma firstn_parts k (l : list nat) : NoDup l -> NoDup (firstn k l) /\ incl (firstn k l) l.
Proof.
  intros Hl. revert k. induction Hl as [|i l Hi Hl IH]; intros [|k]; simpl;
    try (split; [constructor | easy]).
  destruct (IH k). split; [constructor|]; auto with datatypes.
Qed.

Lemma pigeonhole (l m all : list nat) : NoDup l -> NoDup m -> incl l all -> incl m all ->
  (length all < length l + length m)%nat -> exists i, In i l /\ member m i = true.
Proof.
  intros Hl Hm Hlall Hmall Hlength. apply existsb_exists, not_false_is_true. intros Hnone.
  assert (Hboth : NoDup (l ++ m)).
  { clear - Hl Hm Hnone. induction Hl; simpl in *; auto. apply orb_false_iff in Hnone as [].
    constructor; auto. rewrite in_app_iff, <- (member_In m). intuition congruence. }
  pose proof (NoDup_incl_length Hboth (incl_app Hlall Hmall)). rewrite app_length in *. lia.
Qed.

Section Thresholds.
Variable I : instance.
Hypothesis I_valid : valid I.
Notation c := (cost I).
Notation E := (mean I (tests I)).

Section OneKind.
Variable v : bool.

Definition sequence : list nat := sorted_by I (chance I v).

(* How many tests must show v to settle a cut, and how many the outcome's class needs. *)
Definition target (cut : nat) : nat := if v then cut else S (size I) - cut.
Definition needed (x : outcome) : nat :=
  list_max (filter (fun k => k <=? count v x (tests I)) (map target (cuts I))).

Lemma needed_le x k : (needed x <= k)%nat
  <-> forall cut, In cut (cuts I) -> (target cut <= count v x (tests I) -> target cut <= k)%nat.
Proof.
  unfold needed. rewrite list_max_le, Forall_forall. setoid_rewrite filter_In.
  setoid_rewrite in_map_iff. setoid_rewrite Nat.leb_le. split; [eauto|].
  intros H ? ((cut & <- & ?) & ?). auto.
Qed.

Lemma needed_ge x cut :
  In cut (cuts I) -> (target cut <= count v x (tests I) -> target cut <= needed x)%nat.
Proof. now apply needed_le. Qed.

(* One pays c / chance for a test that shows v, and nothing for another. *)
Definition price (i : nat) (shown : bool) : Q :=
  if Qeq_dec (chance I v i) 0 then c i else if eqb shown v then c i / chance I v i else 0.

Definition paid (x : outcome) (l : list nat) : Q := sum (fun i => price i (get i x)) l.

Lemma price_nonneg i shown : 0 <= price i shown.
Proof.
  pose proof (I_valid i). pose proof (chance_nonneg I I_valid v i). unfold price.
  destruct (Qeq_dec _ _), (eqb shown v); try lra. apply Qle_shift_div_l; lra.
Qed.

Lemma paid_nonneg x l : 0 <= paid x l.
Proof. apply sum_nonneg. intros. apply price_nonneg. Qed.

Lemma price_fair i : (1 - prob I i) * price i false + prob I i * price i true == c i.
Proof. unfold price. destruct (Qeq_dec _ _); [ring|]. destruct v; simpl in *; now field. Qed.

(* A test is more likely to be in the prefix if it shows v. *)
Lemma prefix_correlated l : NoDup l -> incl l (tests I) -> forall k : outcome -> nat,
  (forall i x, In i l -> k (put i (negb v) x) <= k (put i v x))%nat ->
  E (fun x => sum c (prefix v x l (k x))) <= E (fun x => paid x (prefix v x l (k x))).
Proof.
  induction 1 as [|i l Hi Hl IH]; intros Hincl k Hk; [apply Qle_refl|].
  set (k' x := (k x - Nat.b2n (eqb (get i x) v))%nat).
  assert (Hsplit : forall f : outcome -> nat -> Q,
    E (fun x => sum (f x) (prefix v x (i :: l) (k x)))
    == E (fun x => if k x then 0 else f x i) + E (fun x => sum (f x) (prefix v x l (k' x)))).
  { intros f. rewrite <- mean_plus by auto. apply mean_eq; auto. intros x. unfold k'.
    destruct (k x); [simpl; rewrite prefix_none|]; reflexivity. }
  unfold paid. rewrite (Hsplit (fun _ => c)), (Hsplit (fun x i => price i (get i x))).
  apply Qplus_le_compat.
  - assert (Htest : In i (tests I)) by (apply Hincl; now left).
    pose proof (mean_averaged I I_valid i _ Htest) as Haveraged.
    rewrite Haveraged, (Haveraged (fun x => if k x then 0 else price _ _)).
    apply mean_le; auto. intros x _. unfold averaged. rewrite !get_same.
    specialize (Hk i x (or_introl eq_refl)). pose proof (price_fair i). pose proof (I_valid i).
    assert (Hother : price i (negb v) == 0 \/ price i (negb v) == c i /\ chance I v i == 0).
    { unfold price. rewrite eqb_negb1. destruct (Qeq_dec _ _); lra. }
    destruct v; simpl in Hk, Hother; destruct (k (put i false x)), (k (put i true x)); try lia; nra.
  - apply IH; [eapply incl_cons_inv; eauto|]. intros j x Hj. unfold k'.
    rewrite !get_other by congruence. specialize (Hk j x (or_intror Hj)). lia.
Qed.

Lemma prefix_longer x r l : (forall j, In j l -> get j x = v -> r <= price j v) ->
  forall k, (k < count v x l)%nat -> r + paid x (prefix v x l k) <= paid x (prefix v x l (S k)).
Proof.
  unfold paid. induction l as [|j l IH]; intros Hr k Hk; [easy|].
  specialize (IH (fun j Hj => Hr j (or_intror Hj))). specialize (Hr j (or_introl eq_refl)).
  cbn [prefix count] in *. destruct (eqb_spec (get j x) v) as [Hshows|]; simpl in *.
  - destruct k as [|k]; simpl; rewrite Hshows, ?Nat.sub_0_r, ?prefix_none; simpl.
    + specialize (Hr Hshows). lra.
    + specialize (IH k ltac:(lia)). lra.
  - specialize (IH k Hk). pose proof (price_nonneg j (get j x)).
    destruct k; [rewrite prefix_none in IH|]; simpl in *; lra.
Qed.

(* No other k tests that show v have lower prices than those of the prefix. *)
Lemma prefix_cheapest x l : StronglySorted (precedes I (chance I v)) l -> possible I l x ->
  forall m k, NoDup m -> incl m l -> (k <= count v x m)%nat -> paid x (prefix v x l k) <= paid x m.
Proof.
  induction 1 as [|i l _ IH Hi]; intros Hx m k Hm Hincl Hk; [apply paid_nonneg|].
  destruct k as [|k]; [apply paid_nonneg|]. specialize (IH (fun j Hj => Hx j (or_intror Hj))).
  assert (Hrest : incl (without i m) l).
  { intros j [[|]%Hincl Hne]%In_without; [congruence | auto]. }
  cbn [prefix]. unfold paid at 1. cbn [sum]. destruct (in_dec Nat.eq_dec i m) as [Hin|Hout].
  { unfold paid. rewrite (sum_without _ i m) by auto. apply Qplus_le_r, IH; auto.
    rewrite (count_without v x i m) in Hk by auto. lia. }
  rewrite without_absent in Hrest by auto. rewrite <- (IH m (S k)) by auto.
  assert (Hlater : forall j, In j l -> get j x = v -> 0 < chance I v i /\ price i v <= price j v).
  { intros j Hj Hshows. specialize (Hx j (or_intror Hj)). rewrite Hshows in Hx.
    rewrite Forall_forall in Hi. pose proof (chance_nonneg I I_valid v i). unfold price.
    rewrite eqb_reflx.
    destruct (Hi j Hj), (Qeq_dec (chance I v i) 0), (Qeq_dec (chance I v j) 0); lra. }
  destruct (count_witness v x m) as (j & Hj%Hrest & Hshows); [lia|].
  destruct (eqb_spec (get i x) v) as [->|Hother%eqb_false_iff]; simpl.
  - rewrite Nat.sub_0_r. apply prefix_longer; [apply Hlater|].
    pose proof (count_incl v x l m Hm Hrest). lia.
  - destruct (Hlater j Hj Hshows) as [Hpos _]. unfold price at 1, paid. rewrite Hother.
    destruct (Qeq_dec _ _); lra.
Qed.

Definition prefix_for (x : outcome) : list nat := prefix v x sequence (needed x).

Theorem prefixes t : decides I t -> E (fun x => sum c (prefix_for x)) <= expected_cost I t.
Proof.
  intros Ht. pose proof (sorted_by_Permutation I (chance I v)) as Hperm. unfold prefix_for.
  pose proof (tests_NoDup I) as Htests. rewrite prefix_correlated.
  - rewrite <- (mean_paid I I_valid price t price_fair _ _ (incl_refl _) Ht).
    apply mean_le; auto. intros x Hx. destruct (taken_once I t x _ _ Ht) as [Honce Hincl].
    apply prefix_cheapest; auto.
    + apply sorted_by_sorted.
    + intros i Hi. apply Hx. now rewrite <- Hperm.
    + apply (incl_tran Hincl), sorted_by_incl.
    + apply needed_le. intros cut Hcut. pose proof (taken_enough I t x cut Hcut _ _ Htests Ht).
      pose proof (count_incl (negb v) x _ _ Honce Hincl). pose proof (count_both x (tests I)).
      rewrite tests_length in *. unfold target. destruct v; cbn [negb] in *; lia.
  - unfold sequence. now rewrite Hperm.
  - intros i. unfold sequence. now rewrite Hperm.
  - intros i x _. apply needed_le. intros cut Hcut Hle. apply needed_ge; auto.
    pose proof (count_put v x i (tests I)). lia.
Qed.

Lemma rest_Permutation l : NoDup l -> incl l (tests I) ->
  Permutation (filter (member l) sequence) l.
Proof.
  intros Hl Hincl. apply NoDup_Permutation; auto.
  - apply NoDup_filter. unfold sequence. rewrite sorted_by_Permutation. apply tests_NoDup.
  - intros i. unfold sequence. rewrite filter_In, member_In, sorted_by_Permutation. intuition.
Qed.

Lemma front_spec l k : NoDup l -> incl l (tests I) -> (k <= length l)%nat ->
  let front := firstn k (filter (member l) sequence) in
  NoDup front /\ incl front l /\ length front = k.
Proof.
  intros Hl Hincl Hk. pose proof (rest_Permutation l Hl Hincl) as Hperm.
  destruct (firstn_parts k (filter (member l) sequence)) as [Honce Hfront]; [now rewrite Hperm|].
  repeat split; auto.
  - intros i Hi%Hfront. now rewrite <- Hperm.
  - apply firstn_length_le. now rewrite Hperm.
Qed.

Lemma front_in_prefix l k x cut i : NoDup l -> incl l (tests I) -> In cut (cuts I) ->
  In i (firstn k (filter (member l) sequence)) -> (k <= count v x l)%nat ->
  (k + count v x (tests I) = target cut + count v x l)%nat -> In i (prefix_for x).
Proof.
  intros Hl Hincl Hcut Hi Hk Htarget. apply (in_prefix _ _ _ _ _ _ _ Hi).
  rewrite (count_Permutation _ _ _ _ (rest_Permutation l Hl Hincl)). unfold sequence.
  rewrite (count_Permutation _ _ _ _ (sorted_by_Permutation _ _)).
  pose proof (needed_ge x cut Hcut). lia.
Qed.

End OneKind.

Lemma move_spec l ones : NoDup l -> incl l (tests I) -> decided I l ones = false ->
  let i := move I l ones in
  In i l /\ forall x, count true x (tests I) = (ones + count true x l)%nat ->
                      In i (prefix_for true x ++ prefix_for false x).
Proof.
  intros Hl Hincl Hopen. unfold move.
  destruct (first_spec (fun k => member (cuts I) (ones + k)) (seq 1 (length l))) as [Hk Hcut].
  { apply existsb_exists, not_false_is_true. intros Hnone.
    rewrite (proj2 (decided_spec _ _ _)) in Hopen; [easy|]. intros cut Hcut.
    enough (~ (ones < cut <= ones + length l)%nat) by lia. intros Hbetween.
    rewrite (proj2 (existsb_exists _ _)) in Hnone; [easy|]. exists (cut - ones)%nat.
    rewrite in_seq, member_In. replace (ones + (cut - ones))%nat with cut by lia.
    split; auto; lia. }
  set (k := first _ (seq 1 _)) in *. apply in_seq in Hk. apply member_In in Hcut.
  destruct (front_spec true l k) as (Honce1 & Hincl1 & Hlength1); auto; [lia|].
  destruct (front_spec false l (length l - k + 1)) as (Honce0 & Hincl0 & Hlength0); auto; [lia|].
  destruct (first_spec _ _ (pigeonhole _ _ l Honce1 Honce0 Hincl1 Hincl0 ltac:(lia)))
    as [Hin1 Hin0%member_In].
  split; [exact (Hincl1 _ Hin1)|]. intros x Hones. apply in_or_app.
  pose proof (count_both x l). pose proof (count_both x (tests I)). rewrite tests_length in *.
  pose proof (count_incl false x _ _ Hl Hincl).
  destruct (le_lt_dec k (count true x l)); [left | right].
  - apply (front_in_prefix true l _ x _ _ Hl Hincl Hcut Hin1); unfold target; lia.
  - apply (front_in_prefix false l _ x _ _ Hl Hincl Hcut Hin0); unfold target; lia.
Qed.

Lemma moves_spec steps : forall l ones, NoDup l -> incl l (tests I) -> length l = steps ->
  decides_from I l ones (make_moves I steps l ones)
  /\ forall x, count true x (tests I) = (ones + count true x l)%nat ->
     incl (taken (make_moves I steps l ones) x) (prefix_for true x ++ prefix_for false x).
Proof.
  induction steps as [|steps IH]; intros l ones Hl Hincl Hsteps; cbn [make_moves].
  { destruct l; [|easy]. split; [apply decided_at_the_end | easy]. }
  destruct (decided I l ones) eqn:Hdecided; [easy|].
  destruct (move_spec l ones Hl Hincl Hdecided) as [Hi Hprefix]. set (i := move I l ones) in *.
  pose proof (without_length i l Hl Hi).
  destruct (IH (without i l) ones) as [H0 Htaken0]; auto; [lia|].
  destruct (IH (without i l) (S ones)) as [H1 Htaken1]; auto; [lia|].
  split; [easy|]. intros x Hones. apply incl_cons; auto.
  rewrite (count_without true x i l) in Hones by auto.
  destruct (get i x); [apply Htaken1 | apply Htaken0]; simpl in Hones; lia.
Qed.

Theorem thresholds_within : decides I (thresholds I)
  /\ forall t, decides I t -> expected_cost I (thresholds I) <= 2 * expected_cost I t.
Proof.
  destruct (moves_spec _ _ 0%nat (tests_NoDup I) (incl_refl _) (tests_length I))
    as [Hdecides Htaken].
  split; [exact Hdecides|]. intros t Ht.
  enough (expected_cost I (thresholds I)
          <= E (fun x => sum c (prefix_for true x)) + E (fun x => sum c (prefix_for false x)))
    by (generalize (prefixes true t Ht) (prefixes false t Ht); lra).
  rewrite <- (mean_paid I I_valid (fun i _ => c i) _ ltac:(intros; simpl; ring)
                _ _ (incl_refl _) Hdecides).
  rewrite <- mean_plus by auto. apply mean_le; auto. intros x _. rewrite <- sum_app.
  apply sum_incl; [apply I_valid | apply (taken_once I _ x _ _ Hdecides) | now apply Htaken].
Qed.

End Thresholds.
